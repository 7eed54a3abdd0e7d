rule mesh:
    """Make or import the mesh."""
    input:
        file=lambda w: project[w].case.mesh.file or [],
        tags=lambda w: project[w].case.mesh.tags,
        sources=lambda w: project[w].mesh_sources(),
    output:
        mesh="results/{case}/mesh.h5",
    log:
        "results/{case}/logs/mesh.log",
    benchmark:
        "results/{case}/timings/mesh.tsv"
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("mesh"),
    params:
        **project.params("mesh"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule base_flow:
    """Solve for the steady flow and its eigenvalues."""
    input:
        mesh=lambda w: project[w].mesh(),
    output:
        base="results/{case}/flow/base_{point}.h5",
    log:
        "results/{case}/logs/base_flow_{point}.log",
    benchmark:
        "results/{case}/timings/base_flow_{point}.tsv"
    conda:
        "../../envs/environment.yaml"
    threads: project.threads("base_flow")
    resources:
        **project.resources("base_flow"),
    params:
        **project.params("base_flow"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule record:
    """Let the flow settle, and record snapshots."""
    input:
        mesh=lambda w: project[w].mesh(),
        base=lambda w: project[w].bases([w.point]),
        first_base=lambda w: project[w].bases()[:1],
    output:
        record="results/{case}/flow/record_{point}.h5",
    log:
        "results/{case}/logs/record_{point}.log",
    benchmark:
        "results/{case}/timings/record_{point}.tsv"
    conda:
        "../../envs/environment.yaml"
    threads: project.threads("record")
    resources:
        **project.resources("record"),
    params:
        **project.params("record"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule mesh_check:
    """Repeat the flow on a finer mesh, to estimate the error of the case's own."""
    input:
        unpack(lambda w: project[w].checked_flow()),
    output:
        check="results/{case}/mesh_check.json",
    log:
        "results/{case}/logs/mesh_check.log",
    benchmark:
        "results/{case}/timings/mesh_check.tsv"
    priority: 2
    conda:
        "../../envs/environment.yaml"
    threads: project.threads("mesh_check")
    resources:
        **project.resources("mesh_check"),
    params:
        **project.params("mesh_check"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule runs:
    """Simulate a group of runs together, or one part of a large group."""
    input:
        unpack(lambda w: project[w].starts(w.group, w.point)),
        mesh=lambda w: project[w].mesh(),
    output:
        runs="results/{case}/flow/{group}_{point}{part}.h5",
    log:
        "results/{case}/logs/{group}_runs_{point}{part}.log",
    benchmark:
        "results/{case}/timings/{group}_runs_{point}{part}.tsv"
    wildcard_constraints:
        group="|".join(RUN_GROUPS),
        part=PART_PATTERN,
    priority: 1
    conda:
        "../../envs/environment.yaml"
    threads: project.threads("runs")
    resources:
        **project.resources("runs"),
    params:
        **project.params("runs"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule import_snapshots:
    """Copy another solver's snapshots to one file."""
    output:
        record="results/{case}/snapshots.h5",
    log:
        "results/{case}/logs/import_snapshots.log",
    benchmark:
        "results/{case}/timings/import_snapshots.tsv"
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("import_snapshots"),
    params:
        **project.params("import_snapshots"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule ks_record:
    """Record Kuramoto-Sivashinsky at the training values of nu."""
    output:
        record="results/{case}/ks/record.h5",
    log:
        "results/{case}/logs/ks_record.log",
    benchmark:
        "results/{case}/timings/ks_record.tsv"
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("ks"),
    params:
        **project.params("ks"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule ks_runs:
    """Simulate Kuramoto-Sivashinsky at other values of nu."""
    input:
        basis="results/{case}/basis.h5",
    output:
        record="results/{case}/ks/{group}.h5",
    log:
        "results/{case}/logs/ks_{group}_runs.log",
    benchmark:
        "results/{case}/timings/ks_{group}_runs.tsv"
    wildcard_constraints:
        group="validation|test",
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("ks"),
    params:
        **project.params("ks"),
    shell:
        "{params.command} {params.settings:q} {log:q}"
