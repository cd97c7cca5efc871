from .scheduling.orchestration import analysis_flow as analysis_flow
from .scheduling.orchestration import ingest_flow as ingest_flow
from .scheduling.orchestration import study_flow as study_flow
