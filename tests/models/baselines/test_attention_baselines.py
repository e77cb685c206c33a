"""What holds for each of the baselines made of attention."""

import pytest
import torch

from mtsad.benchmark.job.outputs import collect_outputs
from mtsad.models import MethodError, create_method
from tests.models.baselines.cases import tiny_case
from tests.models.baselines.fitting import batch_of, trained_on_waves

SPECS = [
    "gdn",
    "mtad-gat",
    "mtad-gat:ml4its",
    "anomaly-transformer",
    "anomaly-transformer:released",
    "dcdetector",
    "dcdetector:released",
    "gta:warm_up_epochs=0",
    "fc-stgnn",
]


@pytest.mark.parametrize("spec", SPECS)
def test_every_parameter_is_trained(spec):
    method, batch = tiny_case(spec)
    method.train().loss(batch).backward()
    largest = {name: each.grad.abs().max() for name, each in method.named_parameters()}
    assert [name for name, size in largest.items() if size < 1e-12] == []


@pytest.mark.parametrize("spec", SPECS)
def test_a_step_works_in_bf16(spec):
    method = create_method(spec, 4, budget="smoke")
    with torch.autocast("cpu", torch.bfloat16):
        method.loss(batch_of(torch.randn(3, method.span, 4))).backward()
    assert all(each.grad.isfinite().all() for each in method.parameters())


@pytest.mark.slow
@pytest.mark.parametrize("spec", SPECS)
def test_a_step_reads_no_value_back_from_its_device(spec):
    method, batch = tiny_case(spec)
    method.to("meta").train().loss(batch.to("meta")).backward()
    assert all(each.is_meta for each in method.eval().outputs(batch.to("meta")).values())


@pytest.mark.parametrize("spec", SPECS)
def test_one_window_with_a_huge_value_has_finite_outputs(spec):
    method = create_method(spec, 127, budget="smoke").eval()
    values = torch.randn(1, method.span, 127)
    values[0, -2:, 0] = 1e6
    assert all(each.isfinite().all() for each in method.outputs(batch_of(values)).values())


@pytest.mark.parametrize("name", ["anomaly-transformer", "gta"])
def test_heads_must_divide_the_width(name):
    with pytest.raises(MethodError, match="multiple of heads"):
        create_method(name, 4, width=10, heads=4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "settings"),
    [
        ("gdn", {"width": 16, "neighbours": 2}),
        ("mtad-gat", {"hidden": 32, "dropout": 0, "epochs": 35, "learning_rate": 5e-3}),
        ("mtad-gat:ml4its", {"hidden": 32}),
        ("anomaly-transformer", {"width": 16, "heads": 2, "layers": 1, "halving_epochs": 10}),
        ("gta", {"width": 16, "heads": 4, "encoder_layers": 1, "decoder_layers": 1}),
        ("fc-stgnn", {"patch_size": 2, "channels": 4, "width": 4, "head_width": 16}),
    ],
)
def test_its_error_on_unseen_rows_is_well_below_that_of_the_mean(spec, settings):
    training = {"window": 6, "batch_size": 16, "epochs": 20, "learning_rate": 1e-2}
    method, data = trained_on_waves(spec, "one-class", **(training | settings))
    rows = torch.cat([batch.values[:, -1] for batch in data.val_dataloader()])
    error = collect_outputs(method, data.val_dataloader())["error"]
    assert (error**2).mean() < 0.4 * rows.var(dim=0).mean()
