"""Which MLflow experiment a study's runs go to, and searches within one."""

import os
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Experiment, Run
from mlflow.exceptions import MlflowException

from uq_service.errors import InputError
from uq_service.report.run_folder import slug

_NAME, _ID = "MLFLOW_EXPERIMENT_NAME", "MLFLOW_EXPERIMENT_ID"


class Experiments:
    """`artifacts` holds the files of new experiments, unless a server keeps them."""

    def __init__(self, artifacts: Path | None) -> None:
        self._artifacts = artifacts
        # Taken out, because logging a model makes MLflow write its own values there.
        self._name, self._id = os.environ.pop(_NAME, ""), os.environ.pop(_ID, "")

    def of(self, client: MlflowClient, study: str) -> str:
        """The id of the one that MLflow's variables choose, or else of the study's own."""
        if not (self._id or self._name):
            names = (study if number == 1 else f"{study} ({number})" for number in count(1))
            # A deleted one takes no runs.
            found = (self._named(client, name) for name in names)
            return next(each for each in found if each.lifecycle_stage == "active").experiment_id
        chosen = client.get_experiment(self._id) if self._id else self._named(client, self._name)
        if self._name and chosen.name != self._name:
            raise InputError(f"{_ID} is that of '{chosen.name}', but {_NAME} is '{self._name}'")
        if chosen.lifecycle_stage != "active":
            variable = _ID if self._id else _NAME
            raise InputError(f"{variable} gives '{chosen.name}', which has been deleted")
        return chosen.experiment_id

    def _named(self, client: MlflowClient, name: str) -> Experiment:
        if found := client.get_experiment_by_name(name):
            return found
        place = self._artifacts and (self._artifacts / slug(name)).as_uri()
        try:
            return client.get_experiment(client.create_experiment(name, artifact_location=place))
        except MlflowException:  # another study may have just made it
            if found := client.get_experiment_by_name(name):
                return found
            raise


def search(client: MlflowClient, experiment: str, condition: str) -> Iterator[Run]:
    """Every page. Change no run before the last, as that would shift the pages."""
    token = None
    while True:
        page = client.search_runs([experiment], condition, page_token=token)
        yield from page
        if not (token := page.token):
            return
