"""The names of sleep stages."""

import re

UNSCORED = "?"

# OFFAD's variable names. The last four are the artifact-marked epochs and brief arousals.
OFFAD_STAGES = {
    "w": "W",
    "nr": "NREM",
    "r": "REM",
    "mt": "MT",
    "w1": "W-artifact",
    "nr2": "NREM-artifact",
    "r3": "REM-artifact",
    "ma": "MA",
}

_SPELLINGS = {
    "W": "w wake awake wakefulness waking wk wach éveil eveil veille vigilia veglia wakker vaken våken s0 n0",
    "N1": "n1 1 s1 nrem1 nonrem1",
    "N2": "n2 2 s2 nrem2 nonrem2",
    "N3": "n3 3 s3 nrem3 nonrem3 sws",
    "N4": "n4 4 s4 nrem4 nonrem4",
    "REM": "rem r remsleep",
    "NREM": "nrem nr n nonrem nremsleep",
    "MT": "mt m movement movementtime mvt",
    UNSCORED: "? u uns unscored unknown unstaged notscored nostage undefined a art artifact artefact",
    "W-artifact": "wartifact wartefact w1",
    "NREM-artifact": "nremartifact nremartefact nr2",
    "REM-artifact": "remartifact remartefact r3",
    "MA": "ma",
}
STAGES = tuple(_SPELLINGS)
_STAGE_OF = {spelling: stage for stage, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def standard_stage(label: str) -> str | None:
    """The stage that a label such as `Sleep stage R`, `wake` or `n2` names, or None.

    A bare 1 to 4 is taken as Rechtschaffen and Kales's stage. Where a whole scoring is numeric its codes
    may mean anything, so ask for their meaning instead of calling this.
    """
    text = re.sub(r"[\s_.:-]+", "", label.casefold())
    bare = re.sub(r"^(sleep)?(stage)?", "", text)
    if bare == "0" and bare != text:  # "stage 0" is wake, but a bare 0 may be anything
        return "W"
    return _STAGE_OF.get(bare)
