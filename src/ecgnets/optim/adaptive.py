"""Gradient descent with a step size for every scalar parameter, after Messadeg et al."""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

from ecgnets.errors import EcgnetsError

# Without bounds a step size could reach 0 or infinity, and never come back.
_STEP_BOUNDS = (1e-15, 1e15)


class AdaptiveStep(torch.optim.Optimizer):
    """Try ``w - η·grad``, with a step size η for each scalar.

    If the loss did not rise, the move stands: η grows by ``beta`` where the gradient kept its sign and
    shrinks by ``gamma`` elsewhere. If it rose, the move is undone and every η shrinks by ``delta``. So
    after any step the parameters are the best seen. The closure must use the same data each time.

    Args:
        lr: the first η.
        rejected_gradient: after undoing a move, follow the gradient of the rejected point, as the paper's
            equation 23 is printed. By default the restored point's own gradient is followed.
    """

    def __init__(
        self,
        params: ParamsT,
        lr: float = 0.01,
        beta: float = 1.2,
        gamma: float = 0.8,
        delta: float = 0.5,
        rejected_gradient: bool = False,
    ) -> None:
        if not (lr > 0 and beta > 1 and 0 < gamma < 1 and 0 < delta < 1):
            raise EcgnetsError(
                "The adaptive step needs lr > 0, beta > 1, and gamma and delta between 0 and 1."
            )
        defaults = {
            "lr": lr,
            "beta": beta,
            "gamma": gamma,
            "delta": delta,
            "rejected_gradient": rejected_gradient,
        }
        super().__init__(params, defaults)

    @torch.no_grad()
    def step(self, closure: Callable[[], Tensor] | None = None) -> Tensor:  # type: ignore[override]
        """Try one move, and return the loss where the parameters now stand.

        ``closure`` returns the loss and sets the gradients. The first step calls it twice.
        """
        if closure is None:
            raise EcgnetsError("The adaptive step compares losses, so call it as step(closure).")
        members = list(self._members())
        shared = self._shared_state()
        if "loss" not in shared:
            shared["loss"] = self._evaluate(closure)
            for parameter, group in members:
                self._start(parameter, group)

        before = [parameter.clone() for parameter, _ in members]
        for parameter, _ in members:
            state = self.state[parameter]
            if "gradient" in state:
                parameter.addcmul_(state["step_size"], state["gradient"], value=-1)

        loss = self._evaluate(closure)
        # A tensor, not a branch, so that the host never waits. NaN compares as a rise.
        accepted = loss <= shared["loss"]
        for (parameter, group), previous in zip(members, before, strict=True):
            parameter.copy_(torch.where(accepted, parameter, previous))
            state = self.state[parameter]
            if "gradient" in state and parameter.grad is not None:
                self._adapt(state, parameter.grad, accepted, group)
            else:
                self._start(parameter, group)
        shared["loss"] = torch.where(accepted, loss, shared["loss"])
        return shared["loss"]

    def forget_loss(self) -> None:
        """Say that the data have changed. The next step measures its starting point again."""
        self._shared_state().pop("loss", None)

    def _members(self) -> Iterator[tuple[Tensor, dict[str, Any]]]:
        """Yield each parameter with its group."""
        for group in self.param_groups:
            for parameter in group["params"]:
                yield parameter, group

    def _first_parameter(self) -> Tensor:
        return self.param_groups[0]["params"][0]

    def _shared_state(self) -> dict[str, Tensor]:
        """torch saves state by parameter, so what belongs to all is kept with the first."""
        return self.state[self._first_parameter()]

    def _evaluate(self, closure: Callable[[], Tensor]) -> Tensor:
        self.zero_grad()
        with torch.enable_grad():
            loss = closure().detach()
        # load_state_dict casts state to the parameters' dtype; doing so now keeps a resumed run exact.
        return loss.to(self._first_parameter().dtype)

    def _start(self, parameter: Tensor, group: dict[str, Any]) -> None:
        """Note the gradient to follow next, and give a parameter that has none yet its step sizes."""
        if parameter.grad is None:
            return
        state = self.state[parameter]
        state.setdefault("step_size", torch.full_like(parameter, group["lr"]))
        if not (group["rejected_gradient"] and "gradient" in state):
            state["gradient"] = parameter.grad.clone()

    @staticmethod
    def _adapt(state: dict[str, Tensor], gradient: Tensor, accepted: Tensor, group: dict[str, Any]) -> None:
        """Set the next step sizes and direction, from the ``gradient`` at the point that was tried."""
        size = state["step_size"]
        previous = state["gradient"]
        kept_sign = gradient.sign() * previous.sign() > 0
        if_accepted = torch.where(kept_sign, size * group["beta"], size * group["gamma"])
        if_rejected = size * group["delta"]
        state["step_size"] = torch.where(accepted, if_accepted, if_rejected).clamp_(*_STEP_BOUNDS)

        follows_new = gradient.isfinite() if group["rejected_gradient"] else accepted
        state["gradient"] = torch.where(follows_new, gradient, previous)
