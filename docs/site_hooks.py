"""The site mirrors the repository, so that a link works in both."""

from pathlib import Path

import jupytext
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
SHOWN = (
    *("README.md", "CITATION.cff", "docs/**/*.md", "docs/**/*.png", "examples/*.py"),
    *("leaderboards/README.md", "leaderboards/published/*.*", "leaderboards/published/*/*.*"),
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    kept = [file for file in files if file.src_dir != config.docs_dir]
    for path in (path for pattern in SHOWN for path in sorted(ROOT.glob(pattern))):
        name = path.relative_to(ROOT).as_posix()
        kept.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
        if path.suffix == ".py":
            notebook = jupytext.read(path)
            notebook.metadata = {
                "jupytext": {"main_language": "python", "notebook_metadata_filter": "-all"}
            }
            page = jupytext.writes(notebook, "md") + f"\n[Download the script]({path.name})\n"
            kept.append(File(name.replace(".py", ".md"), None, config.site_dir, False))
            kept[-1].content_string = page
    return Files(kept)
