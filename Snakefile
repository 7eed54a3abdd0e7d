from cdrom.workflow.groups import PART_PATTERN
from cdrom.workflow.messages import Messages
from cdrom.workflow.points import LABEL_PATTERN
from cdrom.workflow.preflight import check_before_jobs
from cdrom.workflow.project import Project
from cdrom.workflow.stage_table import RUN_GROUPS

project = Project.open(workflow, config)
messages = Messages()


wildcard_constraints:
    case=project.pattern(),
    point=LABEL_PATTERN,
    round=r"[1-9][0-9]*",
    number=r"[1-9][0-9]*",


onstart:
    check_before_jobs(project, workflow)


onsuccess:
    messages.on_success()


onerror:
    messages.on_error()


rule all:
    """Build the cases of the config file, or else the cylinder."""
    input:
        project.targets(*project.default),


include: "workflow/rules/targets.smk"
include: "workflow/rules/flow.smk"
include: "workflow/rules/rom.smk"
include: "workflow/rules/closure.smk"
include: "workflow/rules/control.smk"
include: "workflow/rules/analysis.smk"


# A checkpoint changes what --allowed-rules does, so a workflow has one only if it needs one.
if any(case.has_rounds for case in project.cases.values()):

    include: "workflow/rules/rounds.smk"
