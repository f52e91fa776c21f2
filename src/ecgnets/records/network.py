"""The default network for whole ECGs: small convolutional encoders and a head."""

import torch
from torch import Tensor, nn

from ecgnets.errors import EcgnetsError
from ecgnets.models.architectures import noting_arguments
from ecgnets.nn.basis import BasisNetwork
from ecgnets.nn.heads import build_head

# The taps of each convolution.
_KERNEL = 7
# At 100 Hz the third layer is the first to see a whole beat. Those after it see the rhythm.
_FIRST_POOLED = 2
# A unit's first answer for a class is so many times one coordinate of its centre.
_FIRST_SLOPE = 8.0
# Batch normalisation needs so many records.
_FEWEST_RECORDS = 2


@noting_arguments
class RecordNetwork(nn.Module):
    """Encoders that describe an ECG by a short code, and one head on that.

    While it trains, the records of a batch are dealt out among the encoders, and each is cut to a random crop.
    In use, the code is the mean over all encoders and over crops that overlap by half. So the network has the
    steadiness of an ensemble, and yet one set of units.

    Args:
        rate: of the signal, in Hz.
        width, depth: the channels of each convolution, and how many an encoder has.
        code_size, head, n_units: what the head sees; ``nebf``, ``rbf``, ``mlp`` or ``linear``; and its units.
        crop_s: the length of a crop. None for all the signal.
    """

    def __init__(
        self,
        n_leads: int,
        n_classes: int,
        rate: float = 100,
        encoders: int = 3,
        width: int = 48,
        depth: int = 5,
        code_size: int = 16,
        head: str = "nebf",
        n_units: int = 32,
        dropout: float = 0.1,
        crop_s: float | None = 2.5,
    ) -> None:
        super().__init__()
        crop_is_too_short = crop_s is not None and crop_s * rate < 2
        if min(encoders, width, depth, code_size) < 1 or crop_is_too_short:
            raise EcgnetsError(
                "encoders, width, depth and code_size must each be at least 1, and crop_s two samples or more."
            )
        self._crop = None if crop_s is None else round(crop_s * rate)
        self.members = nn.ModuleList(
            _Encoder(n_leads, width, depth, code_size, dropout) for _ in range(encoders)
        )
        self.head = build_head(head, code_size, n_units, n_classes)
        if isinstance(self.head, BasisNetwork):
            _start_linear(self.head)

    def encode(self, signal: Tensor) -> Tensor:
        """Return what the head sees, ``(batch, code_size)``."""
        n_samples = signal.shape[-1]
        length = min(self._crop or n_samples, n_samples)
        if self.training:
            return self._dealt_out(_random_crops(signal, length))

        starts = range(0, n_samples - length + 1, length // 2)
        crops = torch.stack([signal[..., start : start + length] for start in starts], 1)
        codes_of_crops = self._mean_code(crops.flatten(0, 1))
        return codes_of_crops.unflatten(0, (-1, len(starts))).mean(1)

    def forward(self, signal: Tensor) -> Tensor:
        """Map ``(batch, leads, samples)`` in mV to ``(batch, classes)`` logits."""
        return self.head(self.encode(signal))

    def _mean_code(self, crops: Tensor) -> Tensor:
        return torch.stack([member(crops) for member in self.members]).mean(0)

    def _dealt_out(self, crops: Tensor) -> Tensor:
        """Let each encoder describe its own share of the batch, if that is large enough to share."""
        if len(crops) < _FEWEST_RECORDS * len(self.members):
            return self._mean_code(crops)
        shares = crops.tensor_split(len(self.members))
        codes = [member(share) for member, share in zip(self.members, shares, strict=True)]
        return torch.cat(codes)


class _Encoder(nn.Module):
    """Convolutions that each halve the rate, their means and maxima over time, and a linear map of those."""

    def __init__(self, n_leads: int, width: int, depth: int, code_size: int, dropout: float) -> None:
        super().__init__()
        self._first_pooled = min(_FIRST_POOLED, depth - 1)
        self.layers = nn.ModuleList([_layer(n_leads, width)])
        self.layers.extend(_layer(width, width) for _ in range(depth - 1))
        n_pooled = 2 * width * (depth - self._first_pooled)
        self.code = nn.Sequential(
            nn.Dropout(dropout), nn.Linear(n_pooled, code_size), nn.BatchNorm1d(code_size)
        )

    def forward(self, signal: Tensor) -> Tensor:
        features = signal
        pooled = []
        for index, layer in enumerate(self.layers):
            features = layer(features)
            if index >= self._first_pooled:
                pooled += [features.mean(-1), features.amax(-1)]
        return self.code(torch.cat(pooled, 1))


def _layer(n_inputs: int, n_outputs: int) -> nn.Sequential:
    convolution = nn.Conv1d(n_inputs, n_outputs, _KERNEL, stride=2, padding=_KERNEL // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm1d(n_outputs), nn.ReLU())


def _random_crops(signal: Tensor, length: int) -> Tensor:
    """Cut ``length`` samples from each record, each at a place of its own."""
    # A view, (batch, leads, starts, length).
    every_crop = signal.unfold(-1, length, 1)
    starts = torch.randint(every_crop.shape[2], signal.shape[:1], device=signal.device)
    records = torch.arange(len(signal), device=signal.device)
    return every_crop[records, :, starts]


@torch.no_grad()
def _start_linear(head: BasisNetwork) -> None:
    """Let each logit rise along one axis of the code. Answers drawn at random give an encoder no slope to follow."""
    axes = torch.arange(head.out_features) % head.in_features
    head.readout.weight.copy_(_FIRST_SLOPE * head.centres[:, axes].T)
