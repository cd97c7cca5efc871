import pytest

from ephyslake.store.model.channel_types import channel_types


@pytest.mark.parametrize(
    ("kind", "labels"),
    [
        ("emg", "Leg/L,LLeg,Left Leg,LAT,RAT,Tib R,Submental"),
        ("resp", "Airflow,Flow,Nasal Pressure,THOR RES,Chest,ABD,Abdomen,Therm"),
        ("misc", "Snore,SpO2,SaO2,Pleth,Pulse,Position,Light"),
        ("unknown", "LAT1,RAT2,Legend,Lateral,Rat 3"),
    ],
)
def test_the_labels_of_a_polysomnogram(kind, labels):
    assert set(channel_types(labels.split(","))) == {kind}
