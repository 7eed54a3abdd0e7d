# Where each measured cell of the manual comes from. Labels and reference values are on the pages.
#
# A name below belongs to the table that follows the comment <!-- generated: NAME --> in docs/.
# Each of its entries is "ROW | COLUMN": TEMPLATE.
#
# ROW and COLUMN are a cell's labels without backticks, in which * matches any text. A cell takes
# the first entry that matches it. An empty cell stays empty, so put a dash in a new cell.
# In a template, $row and $column stand for the first text in backticks in those labels.
#
# A field of a template is {SOURCE KEY FORMAT FACTOR}, and its last two parts are optional.
#   SOURCE  A JSON file in the folder of results. CASE* gives the median and range of three seeds.
#           benchmarks/PART is that part of benchmarks.json: its ratios and its details.
#           CASE/timings has the `minutes` and the `peak_gb` of all the jobs of a case.
#   KEY     A path through objects and lists, with dots between its parts.
#   FORMAT  A Python format; 1/n for a fraction; or auto (the default) for two significant digits.
#   FACTOR  A number that multiplies the value, to change its unit.

# docs/validation.md
solver:
  "cylinder, leading eigenvalue | Computed":
    "{$row/base_flow.json eigenvalues.0.0 .4f} + {$row/base_flow.json eigenvalues.0.1 .4f}i"
  "cylinder, Strouhal number | Computed": "{$row/metrics.json flow.strouhal .4f}"
  "*, steady drag | Computed": "{$row/base_flow.json forces.cylinder.drag .4f}"
  "cylinder, eigenvalue of the * Galerkin model | Computed":
    "{$row/metrics.json galerkin.eigenvalue.0 .4f} + {$row/metrics.json galerkin.eigenvalue.1 .4f}i"
  "dfg_2d1, steady lift | Computed": "{$row/base_flow.json forces.cylinder.lift .6f}"
  "dfg_2d1, pressure difference | Computed": "{$row/base_flow.json pressure_difference .5f}"
  "dfg_2d3, peak drag* | Computed":
    "{$row/metrics.json flow.peak_drag .4f}, {$row/metrics.json flow.peak_drag_time .3f}"
  "dfg_2d3, peak lift* | Computed":
    "{$row/metrics.json flow.peak_lift .4f}, {$row/metrics.json flow.peak_lift_time .3f}"
  "dfg_2d3, pressure difference* | Computed": "{$row/metrics.json flow.pressure_difference .4f}"
  "dfg_3d1, steady lift | Computed": "{$row/base_flow.json forces.cylinder.lift .5f}"
  "dfg_3d1, pressure difference | Computed": "{$row/base_flow.json pressure_difference .4f}"
  "sphere, Strouhal number | Computed": "{$row/metrics.json flow.strouhal .4f}"
  "sphere, mean drag | Computed": "{$row/metrics.json flow.mean_drag .3f}"
  "sphere, mean lift | Computed": "{$row/metrics.json flow.mean_lift .3f}"
  "cavity, leading eigenvalue | Computed":
    "{$row/base_flow.json eigenvalues.0.0 .3f} + {$row/base_flow.json eigenvalues.0.1 .2f}i"
  "cavity, second eigenvalue | Computed":
    "{$row/base_flow.json eigenvalues.1.0 .3f} + {$row/base_flow.json eigenvalues.1.1 .2f}i"

cylinder:
  "* | *Galerkin": "{$column/metrics.json galerkin.$row}"
  "* | *CD-ROM": "{$column*/metrics.json cdrom.$row}"

assimilation:
  "* | Starts: field error": "{cylinder_rich/assimilation.json starts.$row.field_error}"
  "* | Starts: coverage": "{cylinder_rich/assimilation.json starts.$row.coverage}"
  "* | Kicks: field error": "{cylinder_rich/assimilation.json kicks.$row.field_error}"
  "* | Kicks: coverage": "{cylinder_rich/assimilation.json kicks.$row.coverage}"

pinball_forecasts:
  "Galerkin, 10 modes | valid_time_*": "{pinball/metrics.json galerkin.$column .1f}"
  "Galerkin, 10 modes | ms_*": "{pinball/metrics.json galerkin.by_rank.10.$column}"
  "Galerkin, 10 modes | *": "{pinball/metrics.json galerkin.$column}"
  "Galerkin, 55 modes | valid_time_*": "{pinball/metrics.json galerkin.by_rank.55.$column .1f}"
  "Galerkin, 55 modes | *": "{pinball/metrics.json galerkin.by_rank.55.$column}"
  "Galerkin, 173 modes | valid_time_*": "{pinball/metrics.json galerkin.by_rank.173.$column .1f}"
  "Galerkin, 173 modes | *": "{pinball/metrics.json galerkin.by_rank.173.$column}"
  "Galerkin, the 32 modes* | *": "{$row/metrics.json galerkin.$column .1f}"
  "No memory* | *": "{pinball*/rivals.json no_memory.$column .1f}"
  "CD-ROM* | valid_time_*": "{$row*/metrics.json cdrom.$column .1f}"
  "CD-ROM* | ms_*": "{$row/metrics.json cdrom.$column}"
  "CD-ROM* | *": "{$row*/metrics.json cdrom.$column}"

pinball_statistics:
  "lyapunov_of_runs | Simulation":
    "{pinball/metrics.json flow.$row} ± {pinball/metrics.json flow.$row_error .3f}"
  "* | Simulation": "{pinball/metrics.json flow.$row}"
  "* | Galerkin": "{pinball/metrics.json galerkin.$row}"
  "* | CD-ROM": "{pinball*/metrics.json cdrom.$row}"
  "* | No memory": "{pinball*/rivals.json no_memory.$row}"

families:
  "ellipse_family | Field error": "{$row*/metrics.json cdrom.field_error}"
  "ellipse_family | In the worst run": "{$row*/metrics.json cdrom.worst_field_error}"
  "ellipse_family | Coverage": "{$row*/metrics.json cdrom.coverage}"

cylinder_sweep:
  "* | Galerkin": "{cylinder_sweep/metrics.json galerkin.$row}"
  "* | CD-ROM": "{cylinder_sweep*/metrics.json cdrom.$row}"

ks:
  "* | Galerkin": "{ks/metrics.json galerkin.$row}"
  "* | CD-ROM": "{ks*/metrics.json cdrom.$row}"

control:
  "*(drag_reduction) | *": "{$column/metrics.json control.$row .1f 100} %"
  "*drag) | *": "{$column/metrics.json control.$row .3f}"
  "* | *": "{$column/metrics.json control.$row}"

control_models:
  "*Galerkin | *": "{$column/metrics.json galerkin.$row}"
  "* | *": "{$column/metrics.json cdrom.$row}"

# docs/comparison.md
cylinder_baselines:
  "* | *": "{cylinder/rivals.json $column.$row}"

pinball_baselines:
  "valid_time_test | *": "{pinball/rivals.json $column.$row .1f}"
  "* | *": "{pinball/rivals.json $column.$row}"

ks_baselines:
  "* | *": "{ks/rivals.json $column.$row}"

# docs/paper.md
pod_shares:
  "pinball, 173 modes | *_share": "{$row/metrics.json galerkin.by_rank.173.$column .3g 100} %"
  "ks* | energy_share": "{$row/metrics.json flow.$column .2f 100} %"
  "* | *_share": "{$row/metrics.json flow.$column .3g 100} %"

# docs/performance.md
speed:
  "flow_vs_ipcs | cdrom": >-
    {benchmarks/flow ours.seconds_per_time_unit auto 1e3} ms per time unit,
    at a step of {benchmarks/flow ours.step 1/n}
  "flow_vs_ipcs | Alternative": >-
    {benchmarks/flow ipcs.seconds_per_time_unit auto 1e3} ms,
    at a step of {benchmarks/flow ipcs.step 1/n}
  "flow_*_ipcs | Ratio": "{benchmarks/flow $row}"
  "flow_vs_openfoam | cdrom": >-
    {benchmarks/openfoam ours.seconds_per_time_unit auto 1e3} ms per time unit,
    on {benchmarks/openfoam ours.cells} cells at a step of 1/{benchmarks/openfoam ours.rate}
  "flow_vs_openfoam | Alternative": >-
    {benchmarks/openfoam openfoam.seconds_per_time_unit auto 1e3} ms,
    on {benchmarks/openfoam openfoam.cells} cells at a step of 1/{benchmarks/openfoam openfoam.rate}
  "flow_vs_openfoam | Ratio": "{benchmarks/openfoam $row}"
  "sphere_vs_ipcs | cdrom": >-
    {benchmarks/sphere ours.seconds_per_time_unit} s per time unit,
    at a step of {benchmarks/sphere ours.step 1/n}
  "sphere_vs_ipcs | Alternative": >-
    {benchmarks/sphere ipcs.seconds_per_time_unit} s, at a step of {benchmarks/sphere ipcs.step 1/n}
  "sphere_vs_openfoam | Alternative": >-
    {benchmarks/sphere openfoam.seconds_per_time_unit} s,
    on {benchmarks/sphere openfoam.cells} cells at a step of 1/{benchmarks/sphere openfoam.rate}
  "sphere_* | Ratio": "{benchmarks/sphere $row}"
  "pod_vs_pymor | cdrom": "{benchmarks/pod ours_and_pymor_seconds.0} s"
  "pod_vs_pymor | Alternative": "{benchmarks/pod ours_and_pymor_seconds.1} s"
  "pod_vs_pymor | Ratio": "{benchmarks/pod $row}"
  "tensor_share_of_gemm | cdrom": "{benchmarks/tensors one_rank_seconds} s"
  "tensor_share_of_gemm | Alternative": "{benchmarks/tensors dgemm_flops auto 1e-9} Gflop/s"
  "tensor_* | Ratio": "{benchmarks/tensors $row}"
  "*_pinball | cdrom": "{benchmarks/gradients pinball.ours_ms} ms"
  "*_torchdiffeq_pinball | Alternative": "{benchmarks/gradients pinball.torchdiffeq_ms} ms"
  "*_jax_pinball | Alternative": "{benchmarks/gradients pinball.jax_ms} ms"
  "forecast_* | cdrom": "{benchmarks/forecast ours_seconds auto 1e3} ms"
  "forecast_vs_numpy | Alternative": "{benchmarks/forecast scipy_seconds auto 1e3} ms"
  "forecast_vs_flow | Alternative": "{benchmarks/forecast flow_seconds} s"
  "forecast_* | Ratio": "{benchmarks/forecast $row}"
  "gradient_* | Ratio": "{benchmarks/gradients $row}"

kernels:
  "* | Share*": "{benchmarks/kernels $row .0f 100} %"

workflows:
  "cdrom fit* | Time": "{large.json cpu_minutes} minutes of CPU time"
  "cdrom fit* | Peak memory": "{large.json peak_gb .2f} GB"
  "* | Time": "{$row/timings minutes} minutes, summed over its jobs"
  "* | Peak memory": "{$row/timings peak_gb} GB"

large_meshes:
  "* | Time*": "{benchmarks/ranks $row.step_ms} ms"
  "* | Memory*": "{benchmarks/ranks $row.own_mb auto 1e-3} GB"

scaling:
  "*solver, 1 rank | Time": "{scale.json solver.0.step_ms} to {scale.json solver.1.step_ms} ms"
  "*solver, 1 rank | Memory":
    "{scale.json solver.0.peak_mb auto 1e-3} to {scale.json solver.1.peak_mb auto 1e-3} GB"
  "Tensors* | Time": "{scale.json tensors.0.seconds} to {scale.json tensors.1.seconds} s"
  "Tensors* | Memory":
    "{scale.json tensors.0.peak_mb auto 1e-3} to {scale.json tensors.1.peak_mb auto 1e-3} GB"
  "POD*mesh* | Time": "{scale.json pod.0.seconds} to {scale.json pod.1.seconds} s"
  "POD*mesh* | Memory":
    "{scale.json pod.0.peak_mb auto 1e-3} to {scale.json pod.1.peak_mb auto 1e-3} GB"
  "*cdrom.fit* | Time": "{scale.json training.0.seconds} to {scale.json training.1.seconds} s"
  "*cdrom.fit* | Memory":
    "{scale.json training.0.peak_mb auto 1e-3} to {scale.json training.1.peak_mb auto 1e-3} GB"
