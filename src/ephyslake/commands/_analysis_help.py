"""What `ephyslake analyze --help` shows: the list of analyses, or one analysis's example and flags."""

import argparse
import textwrap
from collections.abc import Sequence

from ephyslake.commands import _parameters

_WIDTH = 100

# The flags of each analysis's example. The list of analyses keeps this order, and any other comes after.
EXAMPLES = {
    "quality": "",
    "band-power": "--bands alpha=8-13 beta=13-30 --clean rest",
    "spectral-peaks": "--fmin 2 --fmax 40 --clean rest",
    "connectivity": "--measures wpli2_debiased --bands alpha=8-13 --clean rest",
    "erp": "--conditions standard=1 target=2 --windows P3=0.3-0.5 --clean erp",
    "time-frequency": "--conditions T1 T2 --tmin -1 --tmax 2 --baseline -1 -0.3",
    "sleep-architecture": "--lights-off-s 600",
    "spindles": "--in-stages N2 --clean sleep",
    "slow-waves": "--in-stages N2 N3 --clean sleep",
    "heart-rate": "--ekg ECG",
    "group-test": "--of band-power.band_power --transform db --factor run --levels 1,2",
    "predict": "--of band-power.band_power --transform db --target group",
    "compare-spectra": "--design within --factor condition --baseline pre",
    "corticothalamic-fit": "--channels vertex",
    "sleep-spectra": "--channels vertex",
    "stimulation": "--ekg 137,138 --pulse-hz 25 --plateau-s 30 --ramp-s 2",
    "event-regression": "--events T1,T2 --predictors rt --tmin -0.2 --tmax 0.5",
    "group-clusters": "--events T1,T2 --predictors rt --tmin -0.2 --tmax 0.5",
    "off-periods": "--min-duration-ms 50 --max-interruption-ms 10",
    "band-envelopes": "--bands alpha=8-15 --mains-hz 50",
    "preprocess": "--highpass 1 --lowpass 40 --reference average",
    "stimulation-artifact": "--ekg 137,138 --pulse-hz 25",
    "stimulation-cycles": "--ekg 137,138 --pulse-hz 25",
    "stimulation-spectra": "--ekg 137,138 --pulse-hz 25",
}
# People ask for these by name, although they are also earlier steps of another analysis.
_ALSO_ALONE = {"quality", "band-power", "spindles", "heart-rate", "sleep-spectra", "event-regression"}
_EVERYDAY = "everyday analyses"
_WORKFLOWS = "published workflows"
_OWN = "your lab's analyses"
_EARLIER = "earlier steps, which the analyses above run by themselves"


def example(name: str) -> str:
    return f"ephyslake analyze lake {name} {EXAMPLES.get(name, '')}".strip()


def list_analyses(parser: argparse.ArgumentParser) -> None:
    """Put a line for each analysis into the parser's help."""
    lines = [parser.description or "", "", "example:", f"  {example('band-power')}"]
    for title, analyses in _by_kind().items():
        if analyses:
            lines += ["", f"{title}:"]
        for name, description in analyses.items():
            lines.append(textwrap.fill(f"  {name:21} {description}", _WIDTH, subsequent_indent=" " * 24))
    _describe(parser, "NAME", lines)


def _by_kind() -> dict[str, dict[str, str]]:
    """The first line of each analysis's description, by the list's heading and by name."""
    from ephyslake.analyses.core import registry
    from ephyslake.flows.analysis.lookup import available, find, is_built_in

    steps = [find(name) for name in dict.fromkeys([*EXAMPLES, *available()])]
    earlier = {needed.step for step in steps if is_built_in(step.name) for needed in step.inputs}
    kinds: dict[str, dict[str, str]] = {title: {} for title in (_EVERYDAY, _WORKFLOWS, _OWN, _EARLIER)}
    for step in steps:
        if not is_built_in(step.name):
            kind = _OWN
        elif step.name in earlier - _ALSO_ALONE:
            kind = _EARLIER
        elif registry.steps()[step.name].startswith("toolbox."):
            kind = _EVERYDAY
        else:
            kind = _WORKFLOWS
        kinds[kind][step.name] = step.description.partition("\n")[0]
    return kinds


def add_flags(parser: argparse.ArgumentParser, name: str, words: Sequence[str]) -> None:
    """Add an analysis's flags. Its help shows an example, the main flags, and then the rest by step."""
    from ephyslake.flows.analysis.lookup import find
    from ephyslake.flows.analysis.main_fields import field_groups

    fields = parser.get_default("fields")
    n_general = len(parser._action_groups)
    for step, names in field_groups(name, _parameters.chosen_steps(name, words), fields).items():
        title = f"more flags, of {step}" if step else "main flags"
        _parameters.add_parameters(parser, title, {field: fields[field] for field in names})
    # argparse prints groups in the order of their creation, and has no public way to change it.
    parser._action_groups = parser._action_groups[n_general:] + parser._action_groups[:n_general]
    paragraphs = [textwrap.fill(text, _WIDTH) for text in find(name).description.split("\n\n")]
    _describe(parser, name, ["\n\n".join(paragraphs), "", "example:", f"  {example(name)}"])


def _describe(parser: argparse.ArgumentParser, name: str, lines: Sequence[str]) -> None:
    parser.usage = f"%(prog)s LAKE {name} [flags]"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.description = "\n".join(lines)
