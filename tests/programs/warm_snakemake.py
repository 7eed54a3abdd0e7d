"""All that a dry run does before it looks at a case. Dry runs are forked from this process."""

from snakemake.cli import get_argument_parser

import cdrom.workflow.project  # noqa: F401
from cdrom.workflow.fingerprints import code_digest
from cdrom.workflow.stage_table import STAGES

get_argument_parser()
for stage in STAGES:
    code_digest(stage)
