"""One run of `mtsad detect`, and the files that it writes."""
