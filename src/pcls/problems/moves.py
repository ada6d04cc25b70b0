"""At which steps the input is free."""

from typing import Any

import numpy as np

from pcls.problems import checks


def read(
    horizon: int, control_horizon: Any, input_tail: Any, move_blocks: Any
) -> tuple[int, tuple[int, ...] | None]:
    """Check the arguments, and give the control horizon and the blocks."""
    moves = horizon if control_horizon is None else checks.count("control_horizon", control_horizon)
    if moves > horizon:
        raise ValueError(
            f"control_horizon is {moves} but the horizon is {horizon}. "
            "There cannot be more free moves than steps."
        )
    if input_tail not in ("hold", "zero"):
        raise ValueError(f"input_tail must be 'hold' or 'zero', not {input_tail!r}.")
    if move_blocks is None:
        return moves, None
    lengths = np.ravel(checks.numbers("move_blocks", move_blocks)).tolist()
    blocks = tuple(checks.count("Each of move_blocks", length) for length in lengths)
    if sum(blocks) != horizon:
        raise ValueError(f"move_blocks sum to {sum(blocks)}, and not to the horizon of {horizon}.")
    if moves < horizon or input_tail != "hold":
        raise ValueError(
            "move_blocks hold the input to the end. Leave out control_horizon and input_tail."
        )
    return moves, blocks
