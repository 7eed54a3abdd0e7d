rule pod:
    """Compute the POD modes, and project the records on them."""
    input:
        mesh=lambda w: project[w].mesh(),
        record=lambda w: project[w].records(),
        base=lambda w: project[w].bases(),
    output:
        basis="results/{case}/basis.h5",
    log:
        "results/{case}/logs/pod.log",
    benchmark:
        "results/{case}/timings/pod.tsv"
    wildcard_constraints:
        case=project.pattern("model", "control"),
    conda:
        "../../envs/environment.yaml"
    threads: project.threads("pod")
    resources:
        **project.resources("pod"),
    params:
        **project.params("pod"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule remainder:
    """Compute the residual modes: those of the pressure, and of the velocity the basis misses."""
    input:
        unpack(lambda w: project[w].fitted_data()),
    output:
        remainder="results/{case}/remainder.h5",
    log:
        "results/{case}/logs/remainder.log",
    benchmark:
        "results/{case}/timings/remainder.tsv"
    wildcard_constraints:
        case=project.pattern_of_rounds(False),
    conda:
        "../../envs/environment.yaml"
    threads: project.threads("remainder")
    resources:
        **project.resources("remainder"),
    params:
        **project.params("remainder"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule galerkin:
    """Project the equations on the modes."""
    input:
        basis=lambda w: project[w].basis(),
        remainder=lambda w: project[w].remainder() if project[w].case.rom.run_modes else [],
    output:
        rom="results/{case}/rom.h5",
        wide="results/{case}/rom_wide.h5",
    log:
        "results/{case}/logs/galerkin.log",
    benchmark:
        "results/{case}/timings/galerkin.tsv"
    wildcard_constraints:
        case=project.pattern_of_rounds(False),
    conda:
        "../../envs/environment.yaml"
    threads: project.threads("galerkin")
    resources:
        **project.resources("galerkin"),
    params:
        **project.params("galerkin"),
    shell:
        "{params.command} {params.settings:q} {log:q}"
