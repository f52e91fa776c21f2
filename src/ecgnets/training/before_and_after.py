"""Set a fine-tuned model's scores beside those of the model that it started from."""

import warnings

from ecgnets.errors import EcgnetsWarning
from ecgnets.training.scoring import Report, new_table, percent

_COMPARED = {
    "F1 of QRS": "f1/QRS",
    "F1 of N": "f1/N",
    "F1 of S": "f1/S",
    "F1 of V": "f1/V",
    "fibrillation, sensitivity": "sensitivity/afib",
    "fibrillation, pos. pred.": "positive_predictivity/afib",
    "strips' rhythm, accuracy": "strips/rhythm_accuracy",
}
# A fall by more than this is worth a warning.
_NOTABLE_FALL = 0.02


def before_and_after(before: Report, after: Report) -> Report:
    """Return the later report, with the earlier one's metrics under ``before/`` and a table of both."""
    split = "test" if any(key.startswith("test/") for key in after.metrics) else "val"
    metrics = after.metrics | {f"before/{key}": value for key, value in before.metrics.items()}
    if (count := after.metrics.get(f"{split}/answers")) is not None:
        first, tuned = (report.metrics[f"{split}/answers_right"] for report in (before, after))
        words = (
            f"Of your {count:,} answers in the records left out of training, the first model agrees with {first:,}, "
            f"and this one with {tuned:,}."
        )
        return Report(metrics, [words, *after.display])
    table = new_table(
        f"{split}: left out of training (each record: before/records.csv)", "measure", "before", "after"
    )
    fallen = []
    for words, key in _COMPARED.items():
        then, now = (report.metrics.get(f"{split}/{key}") for report in (before, after))
        if then is not None or now is not None:
            table.add_row(words, percent(then), percent(now))
        if then is not None and now is not None and then - now > _NOTABLE_FALL:
            fallen.append(f"{words} from {then:.1%} to {now:.1%}")
    if fallen:
        message = f"On what was left out, training lowered {', '.join(fallen)}. Add records, or keep the first model."
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    return Report(metrics, [*after.display, table], after.outcomes)
