"""A program written against a release keeps working."""

import pytest
from released.interface.listing import INSIDE, breaks, read_listing
from released.interface.parts import PARTS


@pytest.mark.parametrize("part", PARTS)
def test_all_that_was_public_still_is(release, project, part, run):
    today = PARTS[part](project, run) if part == "result_file" else PARTS[part](project)
    found = breaks(read_listing(release, part), today)
    assert not found, "\n".join(found)


def test_the_recording_called_every_export(release):
    exported = {
        path.split(".")[1] for path in read_listing(release, "library") if INSIDE not in path
    }
    # FittedSurrogate is what `load` returns; run_study's result is the result file.
    elsewhere = {"FittedSurrogate", "run_study", "save", "RunError", "UQError"}
    assert not exported - elsewhere - read_listing(release, "returned_objects").keys()


def test_the_recording_ran_every_method_and_built_in_model(release):
    keys = read_listing(release, "study_file")
    names = (
        keys["study > steps > * > method"]["choices"] + keys["study > model > builtin"]["choices"]
    )
    run = {name for path in read_listing(release, "result_file") for name in path.split(INSIDE)[:2]}
    assert not set(names) - run
