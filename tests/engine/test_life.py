"""The compiled life loop against a plain Python one."""

import numpy as np
import pytest
from support.plain_life import PlainEngine

from uq_service.aero.engine.engine_data import CAUSES, EngineData
from uq_service.aero.engine.fleet.simulation import scenario_values
from uq_service.aero.engine.life.flights import Draws
from uq_service.aero.engine.life.layout import BLOCK
from uq_service.aero.engine.life.packing import Packer
from uq_service.aero.engine.life.scenario import Scenario


def compiled(data, draws, cycles):
    return Scenario(Packer(data), scenario_values(data, {}, cycles), cycles, CAUSES).fly(draws)


@pytest.fixture
def short_lived(entries):
    """The assumed engine with few pieces, ageing 25 times as fast."""
    for part in entries["parts"].values():
        part["count"] = min(part.get("count", 1), 3)
        for holder in (part, *(each for each in part.values() if isinstance(each, dict))):
            for key in {
                "repair",
                "replacement",
                "failure",
                "safety_margin",
                "life_limit",
                "soft_life",
            } & set(holder):
                holder[key] //= 25
    for feature in entries["features"].values():
        feature["wear"] *= 35
    for event in entries["random_events"].values():
        event["chance"] *= 100
    weak = {"repair": 500, "replacement": 800, "failure": 1000, "shape": 3}
    entries["parts"]["hpt_vane"]["oxidation"] |= weak
    entries["parts"]["fan_blade"]["soft_life_action"] = "replace"
    entries["parts"]["hpt_disc"]["fatigue"]["mean_stress"] = True
    entries["inspections"] = {
        "hot_section": {"interval": 70, "cost": 9},
        "compressor": {"interval": 140},
    }
    entries["maintenance"] |= {"minimum_build_life": 50, "overhaul_interval": 330, "egt_margin": 48}
    entries["operator"] |= {"temperature": 296, "particles": 1e-4, "salt": 8e-6}
    return EngineData.read(entries)


def test_both_loops_give_the_same_visits_for_all_six_causes(short_lived):
    causes = set()
    for number in range(4):
        draws, cycles = Draws.of(3, number, 2500), 2500
        life, plain = (
            compiled(short_lived, draws, cycles),
            PlainEngine(short_lived, draws).live(cycles, BLOCK),
        )
        visits = {key: [visit[key] for visit in plain.visits] for key in plain.visits[0]}
        assert life.visits["flight"].tolist() == visits["flight"]
        assert [CAUSES[code] for code in life.visits["cause"]] == visits["cause"]
        assert life.work.tolist() == visits["work"]
        assert life.visits["cost"] == pytest.approx(visits["cost"], rel=1e-12)
        assert life.cost_by_year.sum() == pytest.approx(sum(visits["cost"]) + plain.inspection_cost)
        # Fatigue is interpolated in a table; every other mode is a closed form.
        for found, ((_, mechanism), clock) in zip(
            life.clocks[-1], plain.clock.items(), strict=True
        ):
            assert found == pytest.approx(clock, rel=2e-3 if mechanism == "fatigue" else 1e-7)
        causes |= set(visits["cause"])
    assert causes == set(CAUSES)


def test_updating_the_cycle_after_every_flight_changes_damage_by_under_1_percent(entries):
    """On the first flights, when the run-in makes wear fastest."""
    for part in entries["parts"].values():
        part["count"] = 1
    data, draws = EngineData.read(entries), Draws.of(1, 0, 192)
    plain = PlainEngine(data, draws).live(192, update_every=1)
    assert compiled(data, draws, 192).clocks[-1] == pytest.approx(
        list(plain.clock.values()), rel=0.01
    )


def test_the_reference_flight_of_a_new_engine_weighs_one(entries):
    entries["operator"] = entries["reference"] | {"cycles_per_year": 2000}
    entries["features"] = {}
    for part in entries["parts"].values():
        part.get("blocked_cooling", {})["cooling_loss"] = 0
    life = compiled(EngineData.read(entries), Draws.of(0, 0, 1000), 1000)
    assert life.clocks[-1] == pytest.approx(np.full(26, 1000), rel=2e-3)
