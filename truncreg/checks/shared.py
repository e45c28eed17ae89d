"""The checks that most models list, before and after their own."""

from truncreg.checks import notices
from truncreg.checks.base import Check
from truncreg.checks.edges import edge_cell_warning
from truncreg.checks.few_units import few_events_warning, few_units_warning, rare_value_warning
from truncreg.checks.switches import unrecorded_switch_warning
from truncreg.checks.weights import sampling_weights_warning

OF_DATA: list[Check] = [unrecorded_switch_warning, edge_cell_warning, sampling_weights_warning]
OF_RESAMPLES: list[Check] = [notices.small_bootstrap_warning, notices.failed_resamples_warning]
OF_COEFFICIENTS: list[Check] = [few_events_warning, rare_value_warning, few_units_warning]
