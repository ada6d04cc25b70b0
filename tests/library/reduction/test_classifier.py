"""The training of the classifier by Adam and by L-BFGS, against torch and scikit-learn."""

import sys
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pcls
from pcls._kernels import classifier_adam
from pcls.reduction.classifier_training import train_classifier


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.mark.parametrize(("optimizer", "steps"), [("adam", 500), ("lbfgs", 100)])
def test_the_networks_learn_curved_regions_and_have_the_papers_size(rng, optimizer, steps):
    if optimizer == "lbfgs":
        pytest.importorskip("torch")

    # The clusters are concentric rings. One parameter is irrelevant, and one is constant.
    theta = rng.normal(size=(1500, 4)) * [1, 1, 1, 0] * 50 + 300
    radius = np.hypot(theta[:, 0] - 300, theta[:, 1] - 300)
    labels = np.digitize(radius, [40, 75])

    classifier = train_classifier(theta[:1200], labels[:1200], 3, [10] * 3, steps, rng, optimizer)
    assert np.mean(classifier.predict(theta[1200:]) == labels[1200:]) > 0.93

    n_coefficients = sum(array[0].size for array in classifier.weights + classifier.biases)
    assert n_coefficients == 281  # The number in the paper's Example IV.1.


@pytest.mark.parametrize("steps", [1, 25])
def test_the_adam_kernel_takes_the_same_steps_as_torch(torch, rng, steps):
    """Adam's epsilon is as large as the gradients, so even one step depends on their magnitude."""
    sizes = np.array([3, 5, 4, 1])
    n_chunks = 4
    chunks_per_step = 2
    inputs = rng.normal(size=(n_chunks, 3, classifier_adam.CHUNK))
    targets = (inputs[:, 0] * inputs[:, 1] > 0).astype(float)
    initial = rng.normal(size=(3, 6, 6))
    learning_rates = np.linspace(0.1, 0.01, steps)
    layer_indices = [
        np.s_[index, :fan_out, : fan_in + 1]
        for index, (fan_in, fan_out) in enumerate(pairwise(sizes))
    ]

    layers = [torch.tensor(initial[index], requires_grad=True) for index in layer_indices]
    adam = torch.optim.Adam(layers, eps=classifier_adam.EPSILON)
    for step, learning_rate in enumerate(learning_rates):
        first_chunk = step * chunks_per_step % n_chunks
        batch = slice(first_chunk, first_chunk + chunks_per_step)
        activations = torch.tensor(np.hstack(inputs[batch]))
        for layer in layers:
            activations = torch.sigmoid(layer[:, :1] + layer[:, 1:] @ activations) - 0.5
        batch_targets = torch.tensor(targets[batch].ravel())
        loss = torch.nn.functional.binary_cross_entropy(activations[0] + 0.5, batch_targets)

        adam.zero_grad()
        loss.backward()
        adam.param_groups[0]["lr"] = learning_rate
        adam.step()

    coefficients = initial.astype(np.float32)
    inputs = inputs.astype(np.float32)
    targets = targets.astype(np.float32)
    classifier_adam.train(coefficients, sizes, inputs, targets, chunks_per_step, learning_rates)
    for index, layer in zip(layer_indices, layers, strict=True):
        assert_allclose(coefficients[index], layer.detach().numpy(), atol=2e-5)


def test_lbfgs_without_hidden_layers_is_logistic_regression(torch, rng):
    from sklearn.linear_model import LogisticRegression

    theta = rng.normal(size=(300, 2)) * [1, 50] + 7
    noise = rng.normal(size=300)
    labels = (theta[:, 0] + noise > theta[:, 1] / 50 + 7).astype(int)

    classifier = train_classifier(theta, labels, 2, [], 100, rng, "lbfgs")
    reference = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12).fit(theta, labels)
    assert_allclose(classifier.logits(theta)[:, 1], reference.decision_function(theta), atol=2e-3)


def test_without_torch_adam_works_and_lbfgs_says_what_to_install(rng, monkeypatch):
    samples = pcls.Samples(rng.normal(size=(30, 2)), rng.normal(size=(30, 3)))
    assert len(pcls.train_reduction(samples, 1, 2, steps=2).bases) == 2

    class FinderWithoutTorch:
        def find_spec(self, name, *_):
            if name == "torch":
                raise ModuleNotFoundError(name=name)

    monkeypatch.setattr(sys, "meta_path", [FinderWithoutTorch(), *sys.meta_path])
    for module in ("torch", "pcls.reduction.classifier_lbfgs"):
        monkeypatch.delitem(sys.modules, module, raising=False)
    with pytest.raises(ImportError, match="pip install torch"):
        pcls.train_reduction(samples, 1, 2, optimizer="lbfgs")


def test_an_unknown_optimizer_is_rejected(rng):
    samples = pcls.Samples(rng.normal(size=(30, 2)), rng.normal(size=(30, 3)))
    with pytest.raises(ValueError, match="'adam' or 'lbfgs', not 'sgd'"):
        pcls.train_reduction(samples, 1, optimizer="sgd")
