"""A study as a Prefect deployment, served from this process."""

import ephyslake.flows.scheduling.telemetry  # noqa: F401

# isort: split
from datetime import timedelta
from typing import cast
from uuid import UUID

from prefect import get_client, serve
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron, Interval
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from ephyslake.flows.scheduling.orchestration import study_flow
from ephyslake.flows.study import Study
from ephyslake.store.catalog.documents import digest, slug
from ephyslake.store.errors import UsageError


def deployment_of(study: Study, workers: int | None, scheduler: str | None) -> RunnerDeployment:
    """The Prefect deployment that runs a study on its schedule.

    Each run reads the study file anew, so only a change of schedule needs a restart.
    """
    settings = study.schedule
    try:
        if settings.cron:
            schedule = Cron(settings.cron, timezone=settings.timezone)
        else:
            schedule = Interval(timedelta(seconds=settings.interval_s or 0), timezone=settings.timezone)
        deployment = study_flow.to_deployment(
            f"{slug(study.path.parent.name)}-{slug(study.path.stem)}-{digest(str(study.path))[:6]}",
            description=f"Keeps {study.lake} up to date.",
            schedule=schedule,
            parameters={
                "study": str(study.path),
                "workers": workers,
                "scheduler": scheduler,
                "settle_s": None,
            },
            # A run that is due while another works is dropped: the next one finds all that is new.
            concurrency_limit=ConcurrencyLimitConfig(
                limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
            ),
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    except ValueError as error:
        raise UsageError(f"{study.path}, [schedule]: {' '.join(str(error).split())}") from None
    return cast(RunnerDeployment, deployment)  # outside async code, Prefect gives no coroutine


def serve_deployment(deployment: RunnerDeployment, study: Study) -> None:
    """Run the schedule until it is interrupted. It is then paused, so that runs do not pile up."""
    _forget_dead_runs(cast(UUID, deployment.apply()))
    poll_s = min(10.0, study.schedule.interval_s or 10.0)
    serve(deployment, print_starting_message=False, pause_on_shutdown=True, query_seconds=poll_s)


def _forget_dead_runs(deployment_id: UUID) -> None:
    """Mark the deployment's unfinished runs as crashed, and free their concurrency slot.

    The server keeps a slot in its database, but by default the slot's lease only in memory. After a restart
    of the server, a run that had died would block every later one for ever.
    """
    unfinished = FlowRunFilter.model_validate(
        {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
    )
    ours = DeploymentFilter.model_validate({"id": {"any_": [deployment_id]}})
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(deployment_filter=ours, flow_run_filter=unfinished):
            client.set_flow_run_state(run.id, Crashed(message="Its schedule was stopped."), force=True)
        if limit := client.read_deployment(deployment_id).global_concurrency_limit:
            client.update_global_concurrency_limit(limit.name, GlobalConcurrencyLimitUpdate(active_slots=0))
