"""The network that all orders share under `dmdqn`, and its file. Running it takes only NumPy."""

import json
import zlib
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct

from hailgrid.errors import InputError
from hailgrid.kernel import Bools, Floats
from hailgrid.policies.delaying.observations import FEATURES, Observations

VERSION = 1
HOLD, ENTER = 0, 1

_FORMAT = "hailgrid-dmdqn"
_REMEDY = "make one with `hailgrid train dmdqn`"
_MAX_LAYERS = 8

_Number = Annotated[float, Meta(ge=-1e9, le=1e9)]


@dataclass(frozen=True)
class Scaling:
    """How observations become a network's inputs: square roots, kept within the range seen, and standardised."""

    low: Floats
    high: Floats
    mean: Floats
    spread: Floats

    @staticmethod
    def of(observations: Observations) -> "Scaling":
        """The scaling that suits a sample."""
        roots = np.sqrt(observations.astype(np.float64))
        return Scaling(roots.min(0), roots.max(0), roots.mean(0), np.maximum(roots.std(0), 0.01))

    def inputs(self, observations: Observations) -> Floats:
        """A row of inputs for each observation."""
        inputs: Floats = (np.clip(np.sqrt(observations), self.low, self.high) - self.mean) / self.spread
        return inputs


@dataclass(frozen=True)
class Perceptron:
    """A perceptron with rectifiers, from an observation to the cost that is still to come if it holds or enters."""

    window_s: float
    """The length of the rounds that it was trained for."""
    scaling: Scaling
    layers: list[tuple[Floats, Floats]]
    """Each one's weights, with a row for each input, and its biases."""

    def costs(self, observations: Observations) -> Floats:
        """The columns `HOLD` and `ENTER` for each observation. Only their order has a meaning outside training."""
        values = self.scaling.inputs(observations)
        for weights, biases in self.layers[:-1]:
            values = np.maximum(values @ weights + biases, 0.0)
        return values @ self.layers[-1][0] + self.layers[-1][1]

    def enters(self, observations: Observations) -> Bools:
        """Whether entering costs each order no more than holding."""
        costs = self.costs(observations)
        return costs[:, ENTER] <= costs[:, HOLD]

    def to_bytes(self) -> bytes:
        """The content of its file: JSON, with numbers of seven digits."""
        scaling = self.scaling
        content = _Content(
            float(self.window_s),
            list(FEATURES),
            _rounded(scaling.low),
            _rounded(scaling.high),
            _rounded(scaling.mean),
            _rounded(scaling.spread),
            [_Layer(list(map(_rounded, weights)), _rounded(biases)) for weights, biases in self.layers],
        )
        file = {"format": _FORMAT, "version": VERSION, "checksum": _checksum(content), "content": content}
        return msgspec.json.encode(file) + b"\n"

    @staticmethod
    def from_bytes(data: bytes) -> "Perceptron":
        """Read a file's content. Raises `InputError` if it is something else, is damaged, or has a newer format."""
        text = data.decode(json.detect_encoding(data), errors="replace")
        if _FORMAT not in text:
            raise InputError(f"--weights is not a file of DMDQN weights; {_REMEDY}")
        try:
            header = msgspec.json.decode(text, type=_Header)
            if header.version > VERSION:
                raise InputError(
                    f"--weights has format version {header.version}, and this Hailgrid reads up to {VERSION}; "
                    "upgrade Hailgrid, or train again"
                )
            file = msgspec.json.decode(text, type=_WeightsFile)
            if _checksum(file.content) != file.checksum:
                raise ValueError("its checksum is wrong")
            return _network_of(file.content)
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"--weights is cut short or damaged ({error}); {_REMEDY}") from None


class _Layer(Struct):
    weights: list[list[_Number]]
    biases: list[_Number]


class _Content(Struct):
    window_s: Annotated[float, Meta(ge=0.01, le=3600)]
    features: list[str]
    low: list[_Number]
    high: list[_Number]
    mean: list[_Number]
    spread: list[Annotated[float, Meta(ge=1e-6, le=1e9)]]
    layers: Annotated[list[_Layer], Meta(min_length=1, max_length=_MAX_LAYERS)]


class _Header(Struct, tag_field="format", tag=_FORMAT):
    version: Annotated[int, Meta(ge=1)]


class _WeightsFile(Struct):
    checksum: int
    content: _Content


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.7g}") + 0.0 for value in values.tolist()]


def _checksum(content: _Content) -> int:
    """Of the numbers and not their spelling, so that the file may be laid out anew."""
    numbers = [content.window_s, *content.low, *content.high, *content.mean, *content.spread]
    for layer in content.layers:
        numbers += [number for row in (*layer.weights, layer.biases) for number in row]
    return zlib.crc32(np.array(numbers, "<f8").tobytes())


def _network_of(content: _Content) -> Perceptron:
    if tuple(content.features) != FEATURES:
        raise ValueError("it is for other features")
    columns = content.low, content.high, content.mean, content.spread
    if any(len(column) != len(FEATURES) for column in columns):
        raise ValueError("its scaling does not fit its features")
    width = len(FEATURES)
    for number, layer in enumerate(content.layers, 1):
        if not layer.biases or [len(row) for row in layer.weights] != [len(layer.biases)] * width:
            raise ValueError(f"layer {number} has the wrong shape")
        width = len(layer.biases)
    if width != 2:
        raise ValueError("it must have two outputs")
    layers = [(np.array(layer.weights), np.array(layer.biases)) for layer in content.layers]
    return Perceptron(content.window_s, Scaling(*map(np.array, columns)), layers)
