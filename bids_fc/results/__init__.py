"""What an analysis returns, the wording of its findings, and the one writer of both."""

from bids_fc.results.findings import Caveat, Description, Finding, with_interval
from bids_fc.results.outputs import EFFECT, Inferential, Map, Matrix, Series, Table
from bids_fc.results.result import Result
