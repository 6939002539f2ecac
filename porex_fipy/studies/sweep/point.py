"""One run of a sweep, reduced to what its table and plot need."""

import warnings
from dataclasses import dataclass, field

from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.errors import InputError
from porex_fipy.report.observations import read_observations
from porex_fipy.report.summary import summarise
from porex_fipy.solvers.simulation import simulate
from porex_fipy.studies.keys import KeyPath, with_values
from porex_fipy.typing import Json


@dataclass(frozen=True)
class Point:
    """`summary` is that of `porex run`, or None if the run failed. `message` says why, or holds warnings."""

    message: str
    summary: Json | None = None
    time: NDArray | None = None
    volume: NDArray | None = None
    outlet: dict[str, NDArray] = field(default_factory=dict)


def run_point(number: int, case: Case, values: dict[KeyPath, object]) -> tuple[int, Point]:
    try:
        changed = with_values(case, {("run", "frames"): 1, **values})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            result = simulate(changed)
        with warnings.catch_warnings(action="ignore"):  # the tables have had their say before the sweep
            summary = summarise(result, read_observations(changed))
    except MemoryError:
        return number, Point("the memory ran out. Try fewer --jobs")
    except InputError as error:
        return number, Point(str(error))
    except Exception as error:  # whatever one point does, the others must go on
        return number, Point(f"{type(error).__name__}: {error}")
    message = "; ".join(dict.fromkeys(str(warning.message) for warning in caught))
    return number, Point(message, summary, result.time, result.volume, result.outlet)
