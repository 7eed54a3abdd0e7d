rule train:
    """Train the closure and the decoders."""
    input:
        unpack(lambda w: project[w].training_data() | project[w].earlier_model()),
    output:
        model="results/{case}/model.h5",
    log:
        "results/{case}/logs/train.log",
    benchmark:
        "results/{case}/timings/train.tsv"
    conda:
        "../../envs/environment.yaml"
    threads: project.threads("train")
    resources:
        **project.resources("train"),
    params:
        **project.params("train"),
    shell:
        "{params.command} {params.settings:q} {log:q}"


rule rivals:
    """Fit the baseline models to the same data, and evaluate them in the same way."""
    input:
        unpack(lambda w: project[w].training_data()),
        unpack(lambda w: project[w].test_data()),
        model="results/{case}/model.h5",
    output:
        rivals="results/{case}/rivals.json",
    log:
        "results/{case}/logs/rivals.log",
    benchmark:
        "results/{case}/timings/rivals.tsv"
    conda:
        "../../envs/environment.yaml"
    threads: project.threads("rivals")
    resources:
        **project.resources("rivals"),
    params:
        **project.params("rivals"),
    shell:
        "{params.command} {params.settings:q} {log:q}"
