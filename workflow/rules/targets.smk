rule all:
    """The cases of the config file, or else the cylinder."""
    default_target: True
    input:
        project.targets(*project.default),


for target, names in project.named_targets().items():

    rule:
        name:
            target
        input:
            project.targets(*names),
