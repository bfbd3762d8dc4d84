"""Regressors that are not linear in the lagged responses and inputs."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY
from functools import lru_cache, partial
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.settings import Setting, saved, setting
from dopt._base.typing import Array
from dopt._model.layout import Layout

_HIGHEST_DEGREE = 9  # beyond, double precision cannot tell the powers apart
_MOST_FEATURES = 2000  # a planned step then takes seconds
# By default products reach back three lags, or as many as hold this many lagged channels.
_USUAL_PRODUCT_LAGS, _USUAL_FACTORS = 3, 8


class FeatureSet(Setting, ABC):
    """A recipe for features, given the columns of the lagged state."""

    @abstractmethod
    def _count(self, lags: Sequence[tuple[int, int]]) -> int:
        """How many there are, for blocks of so many (lags, channels)."""

    @abstractmethod
    def _factors(self, state: Layout) -> Sequence[tuple[int, ...]]:
        """The columns whose product each is, or none."""

    @abstractmethod
    def _names(self, state: Layout, labels: Sequence[str]) -> tuple[str, ...]: ...

    @abstractmethod
    def _build(self, state: Layout) -> core.FeatureMap: ...


@saved
@setting(frozen=True)
class Polynomial(FeatureSet):
    """Powers of each lagged response and input, and products among the most recent lags.

    Use it with ``intercept=True`` and `TunedPrior`, which learns how large each group of terms is.

    Parameters
    ----------
    degree : int
        The highest degree, from 1 to 9. Degree 1 adds nothing to the linear model.
    product_lags : int, optional
        How many of the newest lags enter products of different terms; 0 for powers alone. By
        default 3 for one unit and one input, 2 for up to four channels, and otherwise 1.

    Examples
    --------
    >>> dopt.Model(1, 1, features=dopt.Polynomial(2)).feature_names
    ('r0[t-1]^2', 'r0[t-1]*u0[t]', 'u0[t]^2')
    """

    degree: int
    _: KW_ONLY
    product_lags: int | None = None

    def __post_init__(self) -> None:
        self._set(degree=checks.count("degree", self.degree, 1, _HIGHEST_DEGREE))
        if self.product_lags is not None:
            self._set(product_lags=checks.count("product_lags", self.product_lags))

    def _recent(self, n_channels: int) -> int:
        if self.product_lags is not None:
            return self.product_lags
        return min(max(_USUAL_FACTORS // n_channels, 1), _USUAL_PRODUCT_LAGS)

    def _count(self, lags: Sequence[tuple[int, int]]) -> int:
        recent = self._recent(sum(channels for _, channels in lags))
        factors = sum(min(n, recent) * channels for n, channels in lags)
        older = sum(n * channels for n, channels in lags) - factors
        return comb(factors + self.degree, self.degree) - 1 - factors + older * (self.degree - 1)

    def _factors(self, state: Layout) -> Sequence[tuple[int, ...]]:
        recent = self._recent(state.n_units + state.n_inputs)
        lagged, newest = (
            tuple(sorted(np.append(state.responses[:n], state.inputs[:n]).tolist()))
            for n in (None, recent)
        )
        return _monomials(lagged, newest, self.degree)

    def _names(self, state: Layout, labels: Sequence[str]) -> tuple[str, ...]:
        return tuple(
            "*".join(labels[j] + f"^{power}" * (power > 1) for j, power in Counter(term).items())
            for term in self._factors(state)
        )

    def _build(self, state: Layout) -> core.FeatureMap:
        return core.FeatureMap.polynomial(state.size, self._factors(state))


@lru_cache(maxsize=8)
def _monomials(
    lagged: tuple[int, ...], newest: tuple[int, ...], degree: int
) -> list[tuple[int, ...]]:
    """By rising degree, so that each comes after its divisors."""
    return [
        term
        for n in range(2, degree + 1)
        for term in sorted({*combinations_with_replacement(newest, n), *((j,) * n for j in lagged)})
    ]


@setting(frozen=True)
class Features(FeatureSet):
    """Your own regressors, such as the sine of an angle or the square root of a level.

    Code is not saved, so pass the same features again to ``load``.

    Parameters
    ----------
    function : callable
        ``function(responses, inputs)`` takes arrays of shape (..., unit_lags, n_units) and
        (..., input_lags, n_inputs), with the newest lag first, and returns (..., len(names)). It is
        called on batches, and must treat each of their rows by itself.
    names : sequence of str

    Examples
    --------
    >>> sine = dopt.Features(lambda r, u: np.sin(r[..., 0, :1]), ["sin(angle)"])
    >>> dopt.Model(2, 1, features=sine).n_regressors
    4
    """

    function: Callable[[Array, Array], ArrayLike]
    names: Sequence[str]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be callable, got {self.function!r}")
        names = (
            tuple(self.names) if np.iterable(self.names) and not isinstance(self.names, str) else ()
        )
        if not names or not all(isinstance(name, str) for name in names):
            raise TypeError(f"names must be a list of one or more strings, got {self.names!r}")
        if len(set(names)) < len(names):
            raise ValueError(f"names must all differ, got {names!r}")
        self._set(names=tuple(map(str, names)))

    def __repr__(self) -> str:
        return f"Features(..., {list(self.names)})"

    def _count(self, lags: Sequence[tuple[int, int]]) -> int:
        return len(self.names)

    def _factors(self, state: Layout) -> Sequence[tuple[int, ...]]:
        return [()] * len(self.names)

    def _names(self, state: Layout, labels: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.names)

    def _build(self, state: Layout) -> core.FeatureMap:
        call = partial(self._call, state)
        return core.FeatureMap.own(len(state.constant), state.size, len(self.names), call)

    def _call(self, state: Layout, z: Array) -> Array:
        with np.errstate(all="ignore"):  # the core says where a value that matters is not finite
            values = np.asarray(self.function(z[:, state.responses], z[:, state.inputs]))
        if values.shape != (len(z), len(self.names)) or values.dtype.kind not in "fiub":
            raise ValueError(
                "the features' function must return real numbers of shape (..., len(names)), here "
                f"{(len(z), len(self.names))}, got {values.dtype} of shape {values.shape}"
            )
        return values


def checked_count(features: object, lags: Sequence[tuple[int, int]]) -> int:
    """How many features there are, without listing them."""
    if features is None:
        return 0
    if not isinstance(features, FeatureSet):
        raise TypeError(
            "features must be dopt.Polynomial(degree) or dopt.Features(function, names), got "
            f"{features!r}"
        )
    if (count := features._count(lags)) > _MOST_FEATURES:
        raise ValueError(
            f"features are limited to {_MOST_FEATURES:,} terms, got {count:,}. Lower the degree, "
            "product_lags or the model's lags, or choose the terms with dopt.Features"
        )
    return count
