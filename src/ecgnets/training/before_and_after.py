"""Set a fine-tuned model's scores beside those of the model that it started from."""

import warnings

from ecgnets.errors import EcgnetsWarning
from ecgnets.training.scoring import Report, new_table, percent

# The rows of the table: what each is called, and its metric.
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
    is_tested = any(key.startswith("test/") for key in after.metrics)
    split = "test" if is_tested else "val"
    metrics = after.metrics | {f"before/{key}": value for key, value in before.metrics.items()}

    if after.metrics.get(f"{split}/answers") is not None:
        return Report(metrics, [_agreement_with_answers(before, after, split), *after.display])

    title = f"{split}: left out of training (each record: before/records.csv)"
    table = new_table(title, "measure", "before", "after")
    falls = []
    for measure, key in _COMPARED.items():
        then = before.metrics.get(f"{split}/{key}")
        now = after.metrics.get(f"{split}/{key}")
        if then is not None or now is not None:
            table.add_row(measure, percent(then), percent(now))
        if then is not None and now is not None and then - now > _NOTABLE_FALL:
            falls.append(f"{measure} from {then:.1%} to {now:.1%}")

    if falls:
        message = f"On what was left out, training lowered {', '.join(falls)}. Add records, or keep the first model."
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    return Report(metrics, [*after.display, table], after.outcomes)


def _agreement_with_answers(before: Report, after: Report, split: str) -> str:
    """Say how many of a user's own answers each model agrees with."""
    n_answers = after.metrics[f"{split}/answers"]
    right_before = before.metrics[f"{split}/answers_right"]
    right_after = after.metrics[f"{split}/answers_right"]
    return (
        f"Of your {n_answers:,} answers in the records left out of training, the first model agrees with "
        f"{right_before:,}, and this one with {right_after:,}."
    )
