"""How much work a rival gets beside the engines of the plan.

Work is counted in arithmetic steps, not in seconds, so that a run can be repeated.
"""

import bisect
import math

# The head start of whichever side the structure favours: about 0.1 s.
_HEAD_START = 7e6
# The rival's work for each unit of the others': while its bound leads, while it trails, and while it trails
# but is better than theirs was after the same work.
_RIVAL_WORK_PER_OTHER_WORK = {"leading": 12.0, "trailing": 0.04, "promising": 0.5}
#: The rival's last turn, once all the others have given up.
LAST_TURN = 2e8


class Turns:
    def __init__(self, rival_starts_first: bool) -> None:
        self._rival_starts_first = rival_starts_first
        #: The rival is due while it has done less work than this.
        self.allowance = _HEAD_START if rival_starts_first else 0.0
        self._others_head_start = 0.0 if rival_starts_first else _HEAD_START
        self._others_work = 0.0
        #: The others' bound after each rise, and their work by then.
        self._bounds, self._works = [-math.inf], [0.0]

    def standing(self, rival_bound: float, rival_work: float) -> str:
        if rival_work == 0:
            return "promising"
        if rival_bound >= self._bounds[-1]:
            # Before its root is done, a tree has no bound to compare with.
            return "leading" if len(self._bounds) > 1 or self._rival_starts_first else "promising"
        at_equal_work = self._bounds[bisect.bisect(self._works, rival_work) - 1]
        return "promising" if rival_bound > at_equal_work else "trailing"

    def note(self, work: float, bound: float, rival_bound: float, rival_work: float) -> None:
        """Count a step of another engine, which earns the rival its share."""
        self._others_work += work
        if bound > self._bounds[-1]:
            self._bounds.append(bound)
            self._works.append(self._others_work)
        if self._others_work >= self._others_head_start:
            self.allowance += work * _RIVAL_WORK_PER_OTHER_WORK[self.standing(rival_bound, rival_work)]
