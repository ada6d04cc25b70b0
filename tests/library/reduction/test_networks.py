"""Both ways to train the classifier, against torch's own layers, gradients and Adam."""

import sys
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pcls
from pcls._kernels import classifier_adam
from pcls.reduction.classifier_training import train_classifier

SIZES = np.array([3, 5, 4, 1])


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.mark.parametrize(("optimizer", "steps"), [("adam", 500), ("lbfgs", 100)])
def test_the_networks_learn_curved_regions_and_have_the_papers_size(rng, optimizer, steps):
    if optimizer == "lbfgs":
        pytest.importorskip("torch")
    theta = rng.normal(size=(1500, 4)) * [1, 1, 1, 0] * 50 + 300
    labels = np.digitize(np.hypot(*(theta[:, :2] - 300).T), [40, 75])
    classifier = train_classifier(theta[:1200], labels[:1200], 3, [10] * 3, steps, rng, optimizer)
    assert np.mean(classifier.predict(theta[1200:]) == labels[1200:]) > 0.93
    assert sum(x[0].size for x in classifier.weights + classifier.biases) == 281


@pytest.mark.parametrize("steps", [1, 25])
def test_the_kernel_takes_the_steps_of_torchs_adam_on_torchs_gradients(torch, rng, steps):
    """Adam's epsilon is as large as the slopes, so even one step depends on their size."""
    inputs = rng.normal(size=(4, 3, classifier_adam.CHUNK))
    targets = 1.0 * (inputs[:, 0] * inputs[:, 1] > 0)
    ours = rng.normal(size=(3, 6, 6))
    rates = np.linspace(0.1, 0.01, steps)
    shapes = [(k, slice(n), slice(m + 1)) for k, (m, n) in enumerate(pairwise(SIZES))]
    layers = [torch.tensor(ours[part], requires_grad=True) for part in shapes]
    adam = torch.optim.Adam(layers, eps=classifier_adam.EPSILON)
    for step, rate in enumerate(rates):
        batch = slice(step % 2 * 2, step % 2 * 2 + 2)
        signal = torch.tensor(np.hstack(inputs[batch]))
        for layer in layers:
            signal = torch.sigmoid(layer[:, :1] + layer[:, 1:] @ signal) - 0.5
        wanted = torch.tensor(targets[batch].ravel())
        adam.zero_grad()
        torch.nn.functional.binary_cross_entropy(signal[0] + 0.5, wanted).backward()
        adam.param_groups[0]["lr"] = rate
        adam.step()
    ours, inputs, targets = (x.astype(np.float32) for x in (ours, inputs, targets))
    classifier_adam.train(ours, SIZES, inputs, targets, 2, rates)
    for part, layer in zip(shapes, layers, strict=True):
        assert_allclose(ours[part], layer.detach().numpy(), atol=2e-5)


def test_the_batch_solver_finds_the_logistic_regression_of_scikit_learn(torch, rng):
    from sklearn.linear_model import LogisticRegression

    theta = rng.normal(size=(300, 2)) * [1, 50] + 7
    labels = 1 * (theta[:, 0] + rng.normal(size=300) > theta[:, 1] / 50 + 7)
    ours = train_classifier(theta, labels, 2, [], 100, rng, "lbfgs")
    theirs = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12).fit(theta, labels)
    assert_allclose(ours.logits(theta)[:, 1], theirs.decision_function(theta), atol=2e-3)


def test_without_torch_adam_works_and_the_batch_solver_says_what_to_install(rng, monkeypatch):
    samples = pcls.Samples(rng.normal(size=(30, 2)), rng.normal(size=(30, 3)))
    assert len(pcls.train_reduction(samples, 1, 2, steps=2).bases) == 2

    class Absent:
        def find_spec(self, name, *_):
            if name == "torch":
                raise ModuleNotFoundError(name=name)

    monkeypatch.setattr(sys, "meta_path", [Absent(), *sys.meta_path])
    for module in ("torch", "pcls.reduction.classifier_lbfgs"):
        monkeypatch.delitem(sys.modules, module, raising=False)
    with pytest.raises(ImportError, match="pip install torch"):
        pcls.train_reduction(samples, 1, 2, optimizer="lbfgs")
    with pytest.raises(ValueError, match="'adam' or 'lbfgs', not 'sgd'"):
        pcls.train_reduction(samples, 1, optimizer="sgd")
