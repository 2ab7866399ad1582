"""The paths for many series and few states: one period after another, or all in parallel."""

from ssfactor.kalman.collapsed import _parallel, _sequential
from ssfactor.kalman.collapsed._path import CollapsedPath

SEQUENTIAL = CollapsedPath(_sequential.forward, _sequential.backward)
PARALLEL = CollapsedPath(_parallel.forward, _parallel.backward)
