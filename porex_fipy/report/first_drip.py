"""What to tell a user whose samples lie before the first drip, or right at it."""

from collections.abc import Iterable, Iterator

import numpy as np

from porex_fipy.errors import warn
from porex_fipy.files.results.display import shown
from porex_fipy.files.tables.source import FIRST_DRIP, option
from porex_fipy.report.observations import Observation, drip_time
from porex_fipy.solvers.result import Result

_TRACE = 0.05  # of the highest sample. A log may well read about zero before anything drips
_MATTERS = 0.01  # of what a vial holds


def drip_notes(observations: Iterable[Observation], result: Result) -> Iterator[str]:
    """Also warns where a vial depends on how the solute that ran ahead of the front is shared out."""
    said = []
    for observation in observations:
        if not (observation.gauge or observation.is_profile or observation.source.given("position", "point")):
            _question_lead(observation, result)
            said.append(_early_samples(observation, result))
    yield from filter(None, dict.fromkeys(said))


def _early_samples(observation: Observation, result: Result) -> str | None:
    series, drip = observation.series, result._drip.first
    if series.axis != "time" or observation.source.follows_drip or result.case.flow.start == "wet":
        return None
    early = (series.start + series.end) / 2 < drip
    if not (series.value[early] > _TRACE * np.abs(series.value).max()).any():
        return None
    count = "1 sample lies" if early.sum() == 1 else f"{early.sum()} samples lie"
    when = drip_time(result)
    return (
        f"{observation.source.file.name}: {count} before the model's first drip, {when}. If the table's "
        f"times are counted from the first drip, give {option('time_zero', FIRST_DRIP)}."
    )


def _question_lead(observation: Observation, result: Result) -> None:
    name = observation.series.solute
    lead, carrier = result._lead(name)
    start, end = (result.volume_at(np.minimum(own, result.time[-1])) for own in observation.times(result))
    splits = [(volume > 1e-6 * carrier) & (volume < (1 - 1e-6) * carrier) for volume in (start, end)]
    if not (vials := (end > start) & (splits[0] | splits[1])).any():
        return
    least = (result.average(name, start[vials], end[vials]) * (end - start)[vials]).min()
    if lead > _MATTERS * least > 0:
        warn(
            f"{observation.source.file}: a vial starts or ends just after the first drip. {name} that ran "
            f"ahead of the open front comes as a lump in the first {shown('mL').text(carrier)}, and is "
            f'{min(lead / least, 1):.0%} of what the vial holds. Set flow.front = "closed"'
        )
