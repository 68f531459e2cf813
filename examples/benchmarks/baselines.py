"""Two common ways from irregular curves to a law on a grid, which gpkl is measured against."""

import gpytorch
import numpy as np
import torch

import gpkl


def interpolated_law(curves: gpkl.Curves, grid: np.ndarray) -> gpkl.GridGaussian:
    """Join each curve's dots, then take sample moments with cross-validated shrinkage."""
    joined = gpkl.Curves(grid, [np.interp(grid, times, values) for times, values in curves])
    return gpkl.Empirical().fit(joined).on_grid(grid)


class Pooled(gpytorch.models.ExactGP):
    def __init__(self, times: torch.Tensor, values: torch.Tensor) -> None:
        super().__init__(times, values, gpytorch.likelihoods.GaussianLikelihood())
        self.mean = gpytorch.means.ConstantMean()
        self.kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.MaternKernel())

    def forward(self, times: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean(times), self.kernel(times))


def pooled_gp_law(curves: gpkl.Curves, grid: np.ndarray) -> gpkl.GridGaussian:
    """One exact GP through all of a group's points, by at most 10 L-BFGS steps: its predictive law, with noise."""
    times, values = torch.tensor(curves.observations.time), torch.tensor(curves.observations.value[:, 0])
    model = Pooled(times, values).double()
    evidence = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    optimiser = torch.optim.LBFGS(model.parameters(), max_iter=10, line_search_fn="strong_wolfe")

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        value = -evidence(model(times), values)
        value.backward()
        return value

    with gpytorch.settings.fast_computations(False, False, False):
        optimiser.step(loss)
        with torch.no_grad():
            return gpkl.GridGaussian.from_distribution(grid, model.likelihood(model.eval()(torch.tensor(grid))))
