"""Working under `torch.compile` and the transforms of `torch.func`."""

import functools
import sys
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np
import torch
from torch import Tensor

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def uncompiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keep a function, and all that it calls, out of the graphs of `torch.compile`. Gradients still flow through it."""
    disabled: list[Callable[Arguments, Result]] = []

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        # `disable` imports the compiler, which takes seconds. Until that is imported, nothing is being compiled.
        if "torch._dynamo" not in sys.modules:
            return function(*args, **kwargs)
        if not disabled:
            disabled.append(torch.compiler.disable(function))
        return disabled[0](*args, **kwargs)

    return call


def is_transformed(tensor: Tensor) -> bool:
    """Whether a transform of `torch.func` has wrapped the tensor. It then has no memory to read or overwrite."""
    try:
        storage = tensor.untyped_storage()
        if type(tensor) is Tensor:
            storage.data_ptr()  # `functionalize` gives a storage with no memory, which NumPy would read all the same
    except RuntimeError:
        return True
    return False


def to_host(tensor: Tensor) -> np.ndarray:
    """A tensor's values, to be read only. Under `vmap` the mapped dimensions come first. On a GPU this waits."""
    tensor = tensor.detach()
    if not is_transformed(tensor):
        return tensor.cpu().numpy()
    found: list[np.ndarray] = []
    _Unwrap.apply(tensor, lambda plain: found.append(to_host(plain)))
    return found[0]


class _Unwrap(torch.autograd.Function):
    """Shows a reader the plain tensor inside all transforms."""

    @staticmethod
    def forward(tensor: Tensor, reader: Callable[[Tensor], None]) -> Tensor:
        reader(tensor)
        return tensor.new_zeros((), dtype=torch.bool)

    @staticmethod
    def setup_context(ctx: object, inputs: object, output: Tensor) -> None:
        """Nothing is differentiated, so nothing is saved."""

    @staticmethod
    def vmap(
        info: object, in_dims: tuple[int, None], tensor: Tensor, reader: Callable[[Tensor], None]
    ) -> tuple[Tensor, None]:
        return _Unwrap.apply(tensor.movedim(in_dims[0], 0), reader), None
