"""Explain one beat of `holter`, by running the network again on the piece that holds it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgnets.beats.holter.pieces import piece_around
from ecgnets.beats.holter.runners import HolterRunners
from ecgnets.beats.results import Explanation, Labels
from ecgnets.errors import EcgnetsError
from ecgnets.io.lead import Lead


def explain_holter_beat(
    runners: HolterRunners, leads: Sequence[Lead], labels: Labels, beat: int
) -> Explanation:
    """Tell which units decided the beat with this index, and show it in the lead that counted most."""
    # An export does not give its units' activations, so only an explanation waits for torch.
    import torch

    from ecgnets.beats.explain import explain_beat
    from ecgnets.beats.familiarity import familiarity
    from ecgnets.beats.holter.network import HolterNetwork
    from ecgnets.nn.basis import BasisNetwork

    model = runners.model()
    network = model.network
    if not (isinstance(network, HolterNetwork) and isinstance(network.head, BasisNetwork)):
        raise EcgnetsError(
            f"this {type(network).__name__} has no units that stand for average beats, so its labels cannot be "
            "explained. That needs a HolterNetwork, or a class derived from it, with model.head=nebf or rbf."
        )

    piece = piece_around(leads, labels.fs, int(labels.samples[beat]))
    all_peaks = piece.in_signal(labels.samples)
    first, stop = np.searchsorted(all_peaks, [0, piece.signal.shape[1] + 1])
    peaks = all_peaks[first:stop]
    in_piece = beat - first

    with torch.no_grad():
        signal = torch.from_numpy(piece.with_whole_complexes(peaks)).to(network.head.centres)
        encoded = network.encode(signal, torch.from_numpy(peaks).to(signal.device))
        code = encoded.beat_code[in_piece]
        familiar = float(familiarity(network.head, code[None], network.familiar_distance))

    waveform = encoded.main_waveforms()[in_piece].cpu().numpy()
    explanation = explain_beat(labels, beat, model, network.head, code, familiar, waveform)
    main_lead = leads[int(encoded.lead_shares[:, in_piece].argmax())]
    return replace(explanation, waveform_unit=f"{explanation.waveform_unit}, {main_lead.name} upright")
