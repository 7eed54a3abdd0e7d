# A target for each case by its name, and for the groups of cases.
for target, names in project.named_targets().items():

    rule:
        name:
            target
        input:
            project.targets(*names),
