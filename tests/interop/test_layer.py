"""The PyTorch layer against the literal equations, the NumPy path and ONNX Runtime."""

import copy
import pickle
import warnings

import numpy as np
import onnxruntime
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from torch import nn

import arraytecc as at
from arraytecc.errors import collecting_warnings
from arraytecc.features.registry import from_settings
from tests.features.teager import oracle
from tests.signals import array_noise

SMALL = {"n_subbands": 8}


def batch(n_recordings=2, n_channels=3, length=3000, seed=0):
    takes = [array_noise(n_channels, length, seed + n) for n in range(n_recordings)]
    return torch.tensor(np.stack(takes))


def in_numpy(layer, samples):
    return layer.feature(at.from_array(samples.numpy(), sample_rate=16000)).values


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2e-3), ("float64", 1e-7)])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("tecc-max", {"select": "max"}),
        ("tecc-min", {"select": "min", "scale": "mel", "normalize": "cmvn"}),
        ("tecc-max", {"select": 1, "scale": "inverse-mel", "preemphasis": 0.97}),
        ("secc", {"select": "max", "fmin": 300, "fmax": 5000, "normalize": "cmn"}),
        ("ctecc-mes", {"select": "mes", "window": 0.025}),
        ("ctecc-mies", {"select": "mies", "window": 0.025, "pairs": "all"}),
        ("ctecc-cross-max", {"select": "cross-max", "window": 0.031, "hop": 0.007}),
    ],
)
def test_the_literal_equations(name, options, dtype, tolerance):
    samples = batch(1)
    found = at.FeatureLayer(name, n_subbands=12, n_coefficients=9, dtype=dtype, **options)(samples)
    expected = oracle.cepstra(samples[0], 9, n_subbands=12, squared=name == "secc", **options)
    assert_allclose(found[0], expected, atol=tolerance)


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [("tecc-max", 1e-4), ("tecc-min", 1e-4), ("subband-te", 1e-3), ("ctecc-mies", 1e-2)],
)
def test_the_numpy_path_on_a_real_array(data, name, tolerance):
    x = at.read(data / "array/respeaker/a180e19_3_1b845200.wav")[:, 16000:40000]
    expected = at.get_feature(name, dtype="float64")(x)
    assert_allclose(
        at.FeatureLayer(name)(torch.tensor(x.values)[None])[0], expected, atol=tolerance
    )


@pytest.mark.parametrize(
    "options", [{"channels": (0, 2), "select": 2}, {"duration": 0.1}, {"delta_width": 3}]
)
def test_a_features_own_settings(options):
    layer, samples = at.FeatureLayer(at.get_feature("tecc-max", **SMALL), **options), batch(1)
    assert_allclose(layer(samples)[0], in_numpy(layer, samples[0]), atol=1e-3)


@pytest.mark.filterwarnings("ignore::arraytecc.errors.ArrayteccWarning")
def test_silent_and_dead_channels_take_no_part():
    layer, samples = at.FeatureLayer("tecc-min", **SMALL), batch(1, 4, 6000)
    samples[0, 0], samples[0, 2] = 0, 0.01
    assert_allclose(layer(samples)[0], in_numpy(layer, samples[0]), atol=1e-3)
    assert_allclose(layer(samples), layer(samples[:, [1, 3]]), atol=1e-4)


LAYERS = [
    at.FeatureLayer("tecc-max", normalize="cmvn", preemphasis=0.97, **SMALL),
    at.FeatureLayer("tecc-min", learnable=True, **SMALL),
    at.FeatureLayer("tecc-max", select="random-subband", **SMALL),
    at.FeatureLayer("ctecc-mies", dtype="float64", **SMALL),
]


@given(st.sampled_from(LAYERS), st.lists(st.integers(800, 3000), min_size=2, max_size=2))
def test_a_recording_gives_in_a_padded_batch_what_it_gives_alone(layer, lengths):
    samples = batch()
    for take, length in zip(samples, lengths, strict=True):
        take[0, length:], take[1, length:] = 50, torch.nan  # Padding may hold anything.
    with torch.no_grad():
        together = layer(samples, torch.tensor(lengths))
        for rows, take, length in zip(together, samples, lengths, strict=True):
            alone = layer(take[None, :, :length])[0]
            assert alone.shape[1] == layer.count_frames(torch.tensor(length))
            assert_allclose(rows[:, : alone.shape[1]], alone, atol=1e-3)
            assert not rows[:, alone.shape[1] :].any()


def test_the_random_rule_draws_each_channel_and_follows_the_seed():
    samples = batch(40, length=500)

    def drawn(seed):
        found = at.FeatureLayer("subband-te", select="random", seed=seed, **SMALL)(samples)
        each = [at.FeatureLayer("subband-te", select=n, **SMALL)(samples) for n in range(3)]
        errors = (torch.stack(each) - found).abs().amax(dim=(2, 3))
        assert errors.amin(dim=0).max() < 1e-5
        return errors.argmin(dim=0).tolist()

    assert set(drawn(0)) == {0, 1, 2}
    assert drawn(0) == drawn(0) != drawn(1)


@pytest.mark.parametrize(
    ("name", "options", "named"),
    [
        ("tecc-max", {"robust": True}, "robust"),
        ("tecc-max", {"align": True}, "align"),
        ("tecc-max", {"select": lambda levels: levels.idxmax("channel")}, "function for select"),
        ("tecc-max", {"n_bands": 3}, "n_bands"),
        ("mfcc", {}, "mfcc"),
        ("tecc-spatial", {}, "tecc-spatial"),
    ],
)
def test_what_a_layer_cannot_have_is_refused_by_name(name, options, named):
    with pytest.raises(at.InputError, match=named):
        at.FeatureLayer(name, **options)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([torch.zeros(2, 900)], "batch, channel, time"),
        ([torch.zeros(2, 1, 100)], "too short"),
        ([torch.zeros(2, 1, 900), torch.tensor([900])], "each of 2"),
        ([torch.zeros(2, 1, 900), torch.tensor([1.0, 0.5])], "whole numbers"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(at.InputError, match=cause):
        LAYERS[0](*arguments)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_nan_spoils_its_own_recording_and_no_other(layer):
    samples = batch(3)
    clean = layer(samples).detach()
    samples[1, 2, 1500] = torch.nan
    found = layer(samples).detach()
    assert found[1].isnan().all()
    assert_array_equal(found[[0, 2]], clean[[0, 2]])


def test_integer_samples_are_scaled():
    pcm = (batch() * 32768).to(torch.int16)
    assert_array_equal(LAYERS[0](pcm), LAYERS[0](pcm / 32768))


def test_gradients_are_those_of_finite_differences():
    layer = at.FeatureLayer("ctecc-mes", learnable=True, n_subbands=3, dtype="float64")
    names, start = zip(*layer.named_parameters(), strict=True)

    def rows(samples, *values):
        return torch.func.functional_call(layer, dict(zip(names, values, strict=True)), samples)

    samples = batch(1, 2, 700).double().requires_grad_()
    assert torch.autograd.gradcheck(rows, (samples, *start), atol=1e-4, fast_mode=True)


@pytest.mark.parametrize("layer", LAYERS)
def test_gradients_are_finite_on_silence(layer):
    samples = batch(3)
    samples[0], samples[1, :, 1000:] = 0, 0
    samples.requires_grad_()
    loss = layer(samples, torch.tensor([3000, 3000, 100])).square().sum()
    gradients = torch.autograd.grad(loss, [samples, *layer.parameters()])
    assert all(each.isfinite().all() for each in gradients)
    assert gradients[0][1].any()


def test_filters_start_as_the_standard_ones_and_move_to_a_tone():
    layer = at.FeatureLayer("subband-te", learnable=True, **SMALL)
    assert_allclose(
        layer.centres.detach(),
        at.subbands(at.from_array(batch()[0].numpy(), sample_rate=16000), **SMALL).subband,
        rtol=1e-6,
    )
    assert_allclose(
        layer(batch()).detach(), at.FeatureLayer("subband-te", **SMALL)(batch()), atol=1e-4
    )
    tone = torch.sin(2 * torch.pi * 2800 * torch.arange(800) / 16000)[None, None]
    optimizer = torch.optim.Adam([layer.bank.shifts], lr=0.02)
    for _ in range(60):
        optimizer.zero_grad()
        (-layer(tone)[0, 2].mean()).backward()
        optimizer.step()
    assert layer.centres[2].item() == pytest.approx(2800, abs=30)


@pytest.mark.parametrize("value", [-1e4, -0.7, 0.7, 1e4])
def test_any_parameters_give_valid_filters(value, monkeypatch):
    layer, samples = at.FeatureLayer("subband-te", learnable=True, select=0, **SMALL), batch(1)
    standard = layer.widths.detach()
    with torch.no_grad():
        for parameter in layer.parameters():
            parameter.fill_(value)
        centres, widths, found = layer.centres.numpy(), layer.widths.numpy(), layer(samples)[0]
    assert ((centres > 9.99) & (centres < 8000.01)).all()
    assert (abs(widths / standard.numpy() - 1.125) < 0.3751).all()
    pairs = zip(centres.astype(float), widths.astype(float), strict=True)
    monkeypatch.setattr(oracle, "filters", lambda: [oracle.gabor(*pair) for pair in pairs])
    assert_allclose(found, oracle.gram(samples[0], select=0)[0], atol=5e-3)


@pytest.mark.parametrize("layer", LAYERS)
def test_the_layer_follows_its_device_and_ignores_autocast(layer):
    samples, lengths = batch(), torch.tensor([3000, 2000])
    expected = layer(samples, lengths)
    on_meta = copy.deepcopy(layer).to("meta")(samples.to("meta"), lengths.to("meta"))
    assert (on_meta.shape, on_meta.device.type) == (expected.shape, "meta")
    with torch.autocast("cpu", dtype=torch.bfloat16):
        assert torch.equal(layer(samples, lengths), expected)


def test_learnt_filters_survive_a_checkpoint():
    learnt, fresh = (at.FeatureLayer("tecc-max", learnable=True, **SMALL) for _ in range(2))
    torch.nn.init.constant_(learnt.bank.shifts, 0.2)
    assert not torch.allclose(fresh(batch()), learnt(batch()), atol=0.01)
    fresh.load_state_dict(learnt.state_dict())
    assert torch.equal(fresh(batch()), learnt(batch()))
    assert torch.equal(pickle.loads(pickle.dumps(learnt))(batch()), learnt(batch()))
    other = at.FeatureLayer("tecc-max", learnable=True, scale="mel", **SMALL)
    with pytest.raises(at.InputError, match="other filters"):
        other.load_state_dict(learnt.state_dict())


def exported(layer, path, dynamo):
    sizes = {0: "batch", 1: "channel", 2: "time"}
    free = torch.export.Dim.DYNAMIC
    shapes = {"dynamic_shapes": (dict.fromkeys(sizes, free), {0: free})}
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            layer.eval(),
            (batch(), torch.tensor([3000, 2000])),
            path,
            input_names=["samples", "lengths"],
            dynamo=dynamo,
            **shapes if dynamo else {"dynamic_axes": {"samples": sizes, "lengths": {0: "batch"}}},
        )
    return onnxruntime.InferenceSession(path)


@pytest.mark.parametrize(
    ("name", "options", "dynamo"),
    [
        ("tecc-max", {"normalize": "cmvn"}, False),
        ("tecc-min", {"learnable": True}, False),
        ("tecc-random", {}, False),
        pytest.param("ctecc-mies", {"normalize": "cmvn"}, True, marks=pytest.mark.slow),
    ],
)
def test_an_onnx_file_takes_any_batch_and_length(name, options, dynamo, tmp_path):
    layer = at.FeatureLayer(name, **SMALL, **options)
    session = exported(layer, tmp_path / "layer.onnx", dynamo)
    for n_channels, lengths in [(1, [801]), (5, [9000, 4321, 700])]:
        samples, lengths = batch(len(lengths), n_channels, max(lengths), 7), torch.tensor(lengths)
        (found,) = session.run(None, {"samples": samples.numpy(), "lengths": lengths.numpy()})
        assert_allclose(found, layer(samples, lengths).detach(), atol=5e-3)


def test_an_export_that_is_tied_to_one_recording_brings_a_warning():
    layer, sizes = at.FeatureLayer("tecc", deltas=0, **SMALL), {0: torch.export.Dim.DYNAMIC}
    with torch.fx.experimental._config.patch(backed_size_oblivious=True):  # As for ONNX.
        for n_recordings in (1, 2):
            with collecting_warnings() as found:
                torch.export.export(layer, (batch(n_recordings),), dynamic_shapes=[sizes])
            assert any("single recording" in each for each in found) == (n_recordings == 1)


@pytest.mark.parametrize("learnable", [False, True])
def test_the_filters_survive_half_precision_and_the_meta_device(learnable):
    def new():
        return at.FeatureLayer("tecc-max", learnable=learnable, **SMALL)

    samples, state = batch() * torch.tensor([1, 0])[:, None, None], new().state_dict()
    with torch.device("meta"):
        unfilled = new()
    assert unfilled.centres.is_meta
    for layer in (nn.Sequential(new()).half()[0].float(), unfilled.to_empty(device="cpu")):
        layer.load_state_dict({name: values.half() for name, values in state.items()})
        assert torch.equal(layer(samples), new()(samples))


def test_a_move_that_changes_nothing_leaves_the_layer_trainable():
    layer = at.FeatureLayer("tecc-max", learnable=True, **SMALL)
    with torch.inference_mode():
        layer.to("cpu")
    layer(batch()).sum().backward()
    assert layer.bank.shifts.grad.any()


def test_an_empty_recording_among_nan_leaves_the_gradients_finite():
    layer, samples = at.FeatureLayer("tecc-max", learnable=True, **SMALL), batch()
    samples[1] = torch.nan
    layer(samples, torch.tensor([3000, 0])).sum().backward()
    assert layer.bank.shifts.grad.isfinite().all()


def test_a_stored_feature_follows_another_rate_as_a_new_one_does():
    stored = from_settings(at.get_feature("tecc-max", **SMALL).settings)
    assert at.FeatureLayer(stored, analysis_rate=32000).feature.fmax == 16000
