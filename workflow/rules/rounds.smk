rule round_runs:
    """Simulate a part of the runs that a round adds to the training data."""
    input:
        unpack(lambda w: project[w].starts(w.group, w.point) | project[w].earlier_model()),
        mesh=lambda w: project[w].mesh(),
    output:
        runs="results/{case}/rounds/{number}/{group}_{point}{part}.h5",
    log:
        "results/{case}/logs/round_{number}_{group}_runs_{point}{part}.log",
    benchmark:
        "results/{case}/timings/round_{number}_{group}_runs_{point}{part}.tsv"
    wildcard_constraints:
        group="training|training_kicks",
        part=PART_PATTERN,
    conda:
        "../../envs/environment.yaml"
    threads: project.threads("runs")
    resources:
        **project.resources("runs"),
    params:
        **project.params("runs"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule round_remainder:
    """Compute the residual modes of a round."""
    input:
        unpack(lambda w: project[w].fitted_data()),
        earlier=lambda w: project[w].earlier_modes(),
    output:
        remainder="results/{case}/rounds/{number}/remainder.h5",
    log:
        "results/{case}/logs/round_{number}_remainder.log",
    benchmark:
        "results/{case}/timings/round_{number}_remainder.tsv"
    conda:
        "../../envs/environment.yaml"
    threads: project.threads("remainder")
    resources:
        **project.resources("remainder"),
    params:
        **project.params("remainder"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule round_galerkin:
    """Project the equations on the modes of a round."""
    input:
        basis=lambda w: project[w].basis(),
        remainder=lambda w: project[w].remainder(),
    output:
        rom="results/{case}/rounds/{number}/rom.h5",
        wide="results/{case}/rounds/{number}/rom_wide.h5",
    log:
        "results/{case}/logs/round_{number}_galerkin.log",
    benchmark:
        "results/{case}/timings/round_{number}_galerkin.tsv"
    conda:
        "../../envs/environment.yaml"
    threads: project.threads("galerkin")
    resources:
        **project.resources("galerkin"),
    params:
        **project.params("galerkin"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule round_model:
    """Train the closure and the velocity decoder of a round, and measure their errors."""
    input:
        unpack(lambda w: project[w].training_data() | project[w].earlier_model()),
    output:
        model="results/{case}/rounds/{number}/model.h5",
    log:
        "results/{case}/logs/round_{number}_model.log",
    benchmark:
        "results/{case}/timings/round_{number}_model.tsv"
    conda:
        "../../envs/environment.yaml"
    threads: project.threads("round_model")
    resources:
        **project.resources("round_model"),
    params:
        **project.params("round_model"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


checkpoint round_review:
    """Decide from the validation error whether there is a further round, and plan it."""
    input:
        review=lambda w: project[w].review(),
        model="results/{case}/rounds/{number}/model.h5",
    output:
        review="results/{case}/rounds/{number}/review.json",
    log:
        "results/{case}/logs/round_{number}_review.log",
    benchmark:
        "results/{case}/timings/round_{number}_review.tsv"
    localrule: True
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("round_review"),
    params:
        **project.params("round_review"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule round_adopt:
    """Copy the modes and the Galerkin terms of the best round."""
    input:
        unpack(lambda w: project[w].of_kept_round()),
    output:
        remainder="results/{case}/remainder.h5",
        rom="results/{case}/rom.h5",
        wide="results/{case}/rom_wide.h5",
    log:
        "results/{case}/logs/adopt.log",
    benchmark:
        "results/{case}/timings/adopt.tsv"
    wildcard_constraints:
        case=project.pattern_of_rounds(True),
    localrule: True
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("round_adopt"),
    params:
        **project.params("round_adopt"),
    shell:
        "{params.command} {params.settings:q} {log:q}"
