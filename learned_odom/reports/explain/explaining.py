"""Running a network over a recording, and writing its pictures as one page and as PNG files."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from learned_odom.config import Config
from learned_odom.inference.viewing import ViewingSession
from learned_odom.recordings.degradations import degraded
from learned_odom.recordings.recording import Recording
from learned_odom.recordings.selection import fitted_config
from learned_odom.recordings.stamps import format_stamp
from learned_odom.reports.explain.moments import Explainer, Moment, Series, moments_of, stacked
from learned_odom.reports.pages.figures import Plate, plot_style
from learned_odom.reports.pages.page import Page, check_replaceable, write_page
from learned_odom.results.result_folder import check_folder
from learned_odom.results.states_file import elapsed_seconds
from learned_odom.support.errors import ConfigError, InputError, ModelError
from learned_odom.support.notes import Notes

PAGE = "explain.html"
# Until then a window is not full, and the velocity is still settling.
_SETTLED_FRAME = 12


def _interest(moment: Moment) -> tuple[bool, bool, float]:
    turning = float(moment.motion["turning"])
    return moment.estimate.status != "lost", moment.frame >= _SETTLED_FRAME, turning


def _whole(moments: Iterator[Moment], explainer: Explainer) -> tuple[Moment | None, Series]:
    """The step that turns fastest, and what was measured of all."""
    chosen, rows = None, []
    for moment in moments:
        chosen = max(chosen or moment, moment, key=_interest)
        stamp = {"stamp": np.array(moment.estimate.stamp_ns)}
        rows.append(explainer.measure(moment) | moment.motion | stamp)
    series = stacked(rows)
    return chosen, series and series | {"seconds": elapsed_seconds(series["stamp"])}


def _at_frame(moments: Iterator[Moment], frame: int) -> Moment | None:
    moment = None
    for moment in moments:
        if moment.frame == frame:
            return moment
        if moment.frame > frame:
            raise ConfigError(f"Tracking starts anew at frame {frame}. Try --frame {moment.frame}.")
    if moment is not None:
        raise ConfigError(f"The last frame is {moment.frame}. Lower --frame.")
    return None


def _file_name(model: str, plate: Plate) -> str:
    words = re.findall(r"\w+", plate.title.lower().replace("'", ""))
    return "-".join([model, *words]) + ".png"


def explain_recording(
    recording: Recording,
    config: Config,
    notes: Notes,
    out: Path,
    frame: int | None = None,
    query: int | None = None,
    on_step: Callable[[], object] = lambda: None,
) -> Path:
    """Returns the page. With a `frame`, it reads no further than that."""
    check_folder(out)
    check_replaceable(out / PAGE)
    if config.mode == "geometric":
        raise ConfigError(
            "The mode 'geometric' has no network to explain. Use 'fused' or 'network'."
        )
    config = fitted_config(recording, config, notes)
    session = ViewingSession(config.model, config.threads)
    metadata = session.metadata
    if not metadata.views:
        raise ModelError(
            f"{session.path} has no masks or attention to show. Choose a model with SMAF, a "
            "Transformer over its steps, or soft or hard fusion."
        )

    def replay(faults: dict[str, float]) -> Iterator[Moment]:
        return moments_of(degraded(recording, faults), config, session, Notes(None))

    def moments() -> Iterator[Moment]:
        for moment in moments_of(recording, config, session, notes):
            on_step()
            yield moment

    explainer = metadata.spec.views(metadata, query, replay)
    chosen, series = (
        _whole(moments(), explainer) if frame is None else (_at_frame(moments(), frame), {})
    )
    if chosen is None:
        raise InputError(
            f"{recording.name} gives no pair of {notes.unit}s. Try `learned-odom doctor`."
        )
    with plot_style():
        plates = [*explainer.of_frame(chosen), *(explainer.of_recording(series) if series else ())]
    page = _page(
        recording.name, config.model, chosen, len(series.get("seconds", ())), plates, notes
    )
    write_page(out / PAGE, page.html())
    for plate in plates:
        (out / _file_name(metadata.model, plate)).write_bytes(plate.png)
    return out / PAGE


def _page(
    recording: str, model: str, chosen: Moment, steps: int, plates: list[Plate], notes: Notes
) -> Page:
    speed, turning = chosen.motion.values()
    page = Page(f"What {model} looks at in {recording}")
    why = f", which turns fastest of {steps} steps. --frame chooses another" * bool(steps)
    page.table(
        [
            ("Frame", f"{chosen.frame}{why}"),
            ("Stamp", f"{format_stamp(chosen.estimate.stamp_ns)} s"),
            ("Motion", f"{speed:.2f} m/s, turning at {turning:.1f} °/s"),
            ("Status", chosen.estimate.status),
        ]
    )
    for plate in plates:
        page.picture(plate)
    page.items("Warnings", list(notes.warnings.values()))
    return page
