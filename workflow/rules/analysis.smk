rule base_flow_summary:
    """Write the steady forces and the eigenvalues."""
    input:
        base=lambda w: project[w].every_base(),
        check=lambda w: project[w].mesh_check() if project[w].case.goal == "base_flow" else [],
    output:
        summary="results/{case}/base_flow.json",
    log:
        "results/{case}/logs/base_flow_summary.log",
    benchmark:
        "results/{case}/timings/base_flow_summary.tsv"
    priority: 3
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("base_flow_summary"),
    params:
        **project.params("base_flow_summary"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule base_flow_fields:
    """Write the base flow for ParaView."""
    input:
        mesh=lambda w: project[w].mesh(),
        base=lambda w: project[w].every_base(),
    output:
        fields="results/{case}/fields/base_flow.xdmf",
        data="results/{case}/fields/base_flow.xdmf.h5",
    log:
        "results/{case}/logs/base_flow_fields.log",
    benchmark:
        "results/{case}/timings/base_flow_fields.tsv"
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("base_flow_fields"),
    params:
        **project.params("base_flow_fields"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule forces:
    """Write the force history of a simulation that is not reduced."""
    input:
        record=lambda w: project[w].records(),
        check=lambda w: project[w].mesh_check(),
    output:
        metrics="results/{case}/metrics.json",
        table="results/{case}/forces.csv",
    log:
        "results/{case}/logs/forces.log",
    benchmark:
        "results/{case}/timings/forces.tsv"
    wildcard_constraints:
        case=project.pattern("simulation"),
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("forces"),
    params:
        **project.params("forces"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule simulation_report:
    """Write the HTML report and the summary of a simulation that is not reduced."""
    input:
        mesh=lambda w: project[w].mesh(),
        record=lambda w: project[w].records(),
        check=lambda w: project[w].mesh_check(),
        metrics="results/{case}/metrics.json",
    output:
        report=report("results/{case}/report.html", category="Cases"),
        sentences="results/{case}/summary.txt",
    log:
        "results/{case}/logs/report.log",
    benchmark:
        "results/{case}/timings/report.tsv"
    wildcard_constraints:
        case=project.pattern("simulation"),
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("simulation_report"),
    params:
        **project.params("simulation_report"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule evaluate:
    """Evaluate the CD-ROM and the Galerkin model against the simulations."""
    input:
        unpack(lambda w: project[w].training_data()),
        unpack(lambda w: project[w].test_data()),
        check=lambda w: project[w].mesh_check(),
        review=lambda w: project[w].review(),
        model="results/{case}/model.h5",
    output:
        metrics="results/{case}/metrics.json",
        evaluation="results/{case}/evaluation.h5",
    log:
        "results/{case}/logs/evaluate.log",
    benchmark:
        "results/{case}/timings/evaluate.tsv"
    wildcard_constraints:
        case=project.pattern("model", "control"),
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("evaluate"),
    params:
        **project.params("evaluate"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule fields:
    """Write the modes and a forecast for ParaView."""
    input:
        model="results/{case}/model.h5",
        evaluation="results/{case}/evaluation.h5",
    output:
        modes="results/{case}/fields/modes.xdmf",
        forecast="results/{case}/fields/forecast.xdmf",
        modes_data="results/{case}/fields/modes.xdmf.h5",
        forecast_data="results/{case}/fields/forecast.xdmf.h5",
    log:
        "results/{case}/logs/fields.log",
    benchmark:
        "results/{case}/timings/fields.tsv"
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("fields"),
    params:
        **project.params("fields"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule report:
    """Write the HTML report and its summary."""
    input:
        basis=lambda w: project[w].basis(),
        check=lambda w: project[w].mesh_check(),
        model="results/{case}/model.h5",
        metrics="results/{case}/metrics.json",
        evaluation="results/{case}/evaluation.h5",
    output:
        report=report("results/{case}/report.html", category="Cases"),
        sentences="results/{case}/summary.txt",
    log:
        "results/{case}/logs/report.log",
    benchmark:
        "results/{case}/timings/report.tsv"
    wildcard_constraints:
        case=project.pattern("model", "control"),
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("report"),
    params:
        **project.params("report"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule compare:
    """Compare the CD-ROM with the baseline models of all cases."""
    input:
        rivals=[project[name].file("rivals.json") for name in project.compared],
    output:
        table="results/compare.json",
        report=report("results/compare.html", category="Comparison"),
    log:
        "results/logs/compare.log",
    benchmark:
        "results/timings/compare.tsv"
    conda:
        "../../envs/environment.yaml"
    resources:
        **project.resources("compare"),
    params:
        **project.params("compare"),
    shell:
        "{params.command} {params.settings:q} {log:q}"
