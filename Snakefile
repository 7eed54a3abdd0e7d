from cdrom.workflow.project import Project

project = Project.open(workflow, config)


wildcard_constraints:
    case=project.pattern(),
    reynolds=r"[0-9.e+-]+",


onstart:
    project.check_device()


onsuccess:
    project.repeat_messages()


onerror:
    project.repeat_messages()


rule all:
    """The cases of the config file, or else the cylinder."""
    input:
        project.targets(*project.default),


include: "workflow/rules/targets.smk"
include: "workflow/rules/flow.smk"
include: "workflow/rules/rom.smk"
include: "workflow/rules/closure.smk"
include: "workflow/rules/analysis.smk"
