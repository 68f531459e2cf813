"""Resampled GP fits, each one Fisher-scoring step of every layer away from the fit, for a batch at once."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gpkl.curves import Curves
from gpkl.inference.randomness import Generators
from gpkl.inference.response import Response
from gpkl.models.fitted import FittedGP
from gpkl.models.gp import GP
from gpkl.models.hierarchy import condition
from gpkl.models.joint import JointFit, interleave
from gpkl.models.laws import KnotLaw
from gpkl.models.likelihood import Scores, identity
from gpkl.models.mean import mean_levels
from gpkl.models.ordering import canonical_order, merge

Displacements = list[np.ndarray | None]

# The test's priors on the difference between the groups. They bear on power, not on level. They ignore the observed
# difference, which would otherwise be favoured over the null draws, and they narrow as 1 / n, for
# n = nx ny / (nx + ny), so that they always suit a difference that the data can just show.
NULL_MEAN_SCALE = 6.0  # n times the prior covariance of the means' difference, over that of a curve
NULL_NOISE_SHARE = 3.0  # room in that prior for features narrower than the curves' own, over the noise variance
NULL_LEVEL_VARIANCE = 0.8  # n times the prior variance of each level of the kernel layer
NULL_FREE_FORM_WEIGHT = 3.0  # over n


class GPReplicates:
    def __init__(
        self, estimator: GP, groups: tuple[FittedGP, FittedGP], units: list[np.ndarray], displacements: Displacements
    ) -> None:
        self.estimator, self.groups, self.units, self.displacements = estimator, groups, units, displacements
        self.fit = groups[0]._fit
        width = self.fit.means.shape[1]
        self.elements = max(4 * width**2, min(max(g.curves.observations.value.size for g in groups), 1 << 18))

    def parametric(self, draws: Generators) -> list[KnotLaw]:
        """Fits to curves drawn from the fitted GPs at the observed times."""
        changes = []
        for response, observed, group in zip(self._step.responses, self._observed, self.groups, strict=True):
            scores = response.scores.simulated(draws)
            if response.timing is not None:
                weights, order = np.zeros((len(draws), len(group.curves))), canonical_order(group.curves)
                weights[:, order] = [draw.standard_normal(len(order)) for draw in draws]
                scores = response.with_timing(scores, response.root.new_tensor(weights))
            changes.append(scores - observed)
        return self._step(changes)

    def weighted(self, counts: np.ndarray) -> list[KnotLaw]:
        """Fits to the observed curves, with each subject taken `counts` (replicates, subjects) times."""
        pairs = zip(self._step.responses, self.units, strict=True)
        return self._step([response.weighted(counts[:, unit] - 1) for response, unit in pairs])

    def null(self, draws: Generators | None) -> list[KnotLaw]:
        """Fits under a random sign for each subject's scores at the pooled fit; for None, under the observed signs."""
        subjects = max(unit.max() for unit in self.units) + 1
        signs = (
            np.ones((1, subjects)) if draws is None else np.stack([2 * d.integers(2, size=subjects) - 1 for d in draws])
        )
        pairs = zip(self._contrast.responses, self.units, strict=True)
        return self._contrast([response.weighted(signs[:, unit]) for response, unit in pairs])

    @cached_property
    def _step(self) -> "_Step":
        curves = [group.curves for group in self.groups]
        return _Step(self.fit, [Response(self.fit, g, curves[g], self.displacements[g]) for g in range(2)])

    @cached_property
    def _observed(self) -> list[Scores]:
        return [r.scores.weighted(r.root.new_ones(1, r.scores.size)) for r in self._step.responses]

    @cached_property
    def _contrast(self) -> "_Contrast":
        curves: list[Curves] = [group.curves for group in self.groups]
        (pooled,) = self.estimator._fit_groups([merge(curves)], self.fit.means.device, self.fit.frame)
        responses = [Response(pooled._fit, 0, curves[g], self.displacements[g]) for g in range(2)]
        size = 1 / sum(1 / np.count_nonzero(group.sizes) for group in curves)
        return _Contrast(pooled._fit, responses, float(size), free_form=self.estimator.free_form)


def _shared_basis(responses: list[Response]) -> Tensor:
    return torch.linalg.eigh(responses[0].expected + responses[1].expected).eigenvectors


def _posterior_covariance(prior: Tensor, information: Tensor) -> Tensor:
    zero = prior.new_zeros(len(prior))
    return condition(prior, zero, zero, information).covariance


class _Step:
    """From changes in both groups' scores to their re-estimated laws, under the fit's own priors."""

    def __init__(self, fit: JointFit, responses: list[Response]) -> None:
        self.fit, self.responses = fit, responses
        channels, size = fit.parameters.shape[1:]
        by_channel = fit.parameter_prior.view(channels, 2, size, 2, size).movedim(0, -1)
        prior = torch.diag_embed(by_channel, dim1=1, dim2=4).reshape(2 * channels * size, -1)
        information = torch.block_diag(*(response.information for response in responses))
        curvature = torch.stack([fit.layer.prior_slopes(vector)[1] for vector in fit.parameters.flatten(0, 1)])
        self.parameter_gain = _posterior_covariance(prior, information + torch.diag(curvature.flatten()))
        shared = _shared_basis(responses)
        self.common_gain = 1 / (fit.weights[0] + sum(response.worth_in(shared) for response in responses))
        for response in responses:
            response.use_basis(torch.linalg.eigh(response.expected).eigenvectors)
        self.rotations = [shared.T @ response.basis for response in responses]

    def __call__(self, changes: list[Scores]) -> list[KnotLaw]:
        pairs = list(zip(self.responses, changes, strict=True))
        means = (torch.cat([change.mean for change in changes], dim=1) @ self.fit.mean_covariance).chunk(2, dim=1)
        by_parameter = torch.cat([response.parameter_scores(change) for response, change in pairs], dim=1)
        steps = (by_parameter @ self.parameter_gain).chunk(2, dim=1)
        moved = [response.moved(change, step) for (response, change), step in zip(pairs, steps, strict=True)]
        common = self.common_gain * sum(q @ m.unexplained @ q.T for q, m in zip(self.rotations, moved, strict=True))
        laws = []
        for response, rotation, mean, own in zip(self.responses, self.rotations, means, moved, strict=True):
            shared = rotation.T @ common @ rotation
            free = shared + (own.unexplained - response.worth * shared) / (self.fit.weights[1] + response.worth)
            laws.append(response.law(mean, own, free))
        return laws


class _Contrast:
    """From both groups' scores at the pooled fit to two laws, on either side of it by half their difference.

    Only the contrast of the scores is used, so that a misfit common to the groups cancels however unequally
    they are sampled.
    """

    def __init__(self, pooled: JointFit, responses: list[Response], size: float, *, free_form: bool) -> None:
        self.responses, self.weight = responses, NULL_FREE_FORM_WEIGHT * size if free_form else torch.inf
        channels, layer, root = pooled.parameters.shape[1], pooled.layer, pooled.root(0)
        spread = (pooled.log_noise(0).exp() + 0.01).sqrt()  # noise-free curves need some room too
        fine = spread[:, None] * interleave(mean_levels(layer.knots).mean(0).expand(channels, -1, -1)) * spread
        mean_prior = NULL_MEAN_SCALE / size * (root @ root.T + NULL_NOISE_SHARE * fine)
        self.mean_gain = self._gain([r.likelihood.information for r in responses], mean_prior)
        level = NULL_LEVEL_VARIANCE / size
        variance = level * layer.hierarchy(1).levels.sum(0)
        # What the user's priors pin down cannot differ between the groups.
        slack = [(1 + level * layer.prior_slopes(vector)[1]).rsqrt() for vector in pooled.parameters[0]]
        prior = torch.block_diag(*(s[:, None] * variance * s for s in slack))
        self.parameter_gain = self._gain([r.information for r in responses], prior)
        shared = _shared_basis(responses)
        for response in responses:
            response.use_basis(shared)

    @staticmethod
    def _gain(informations: list[Tensor], prior: Tensor) -> Tensor:
        """The map (2 n, n) from both scores to half the difference, with the common part left almost free."""
        eye = identity(prior)
        apart = prior / 4 + 1e-9 * eye
        joint = torch.kron(prior.new_tensor([[1, -1], [-1, 1]]), apart.contiguous()) + 25 * eye.repeat(2, 2)
        first, second = _posterior_covariance(joint, torch.block_diag(*informations)).chunk(2, dim=1)
        return (first - second) / 2

    def __call__(self, scores: list[Scores]) -> list[KnotLaw]:
        (x, y), (of_x, of_y) = self.responses, scores
        mean = torch.cat([of_x.mean, of_y.mean], dim=1) @ self.mean_gain
        step = torch.cat([x.parameter_scores(of_x), y.parameter_scores(of_y)], dim=1) @ self.parameter_gain
        moved_x, moved_y = x.moved(of_x, step), y.moved(of_y, -step)
        share = x.worth / (x.worth + y.worth).clamp(min=1e-300)
        free = ((1 - share) * moved_x.unexplained - share * moved_y.unexplained) / (self.weight + share * y.worth) / 2
        return [x.law(mean, moved_x, free), y.law(-mean, moved_y, -free)]
