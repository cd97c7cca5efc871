from . import analyses as analyses
from . import dashboards as dashboards
from . import flows as flows
from .analyses.core.cleaning import Cleaning as Cleaning
from .analyses.core.context import Context as Context
from .analyses.core.context import Member as Member
from .analyses.core.declaration import analysis as analysis
from .analyses.core.parameters import Parameters as Parameters
from .analyses.core.recording import Recording as Recording
from .flows.execution.runs import BatchError as BatchError
from .lake import Lake as Lake
from .lake import open_lake as open_lake
from .store.errors import DamageError as DamageError
from .store.errors import EphyslakeError as EphyslakeError
from .store.errors import EphyslakeWarning as EphyslakeWarning
from .store.errors import InputError as InputError
from .store.errors import Skip as Skip
from .store.errors import StorageError as StorageError
from .store.errors import UsageError as UsageError

__version__: str
