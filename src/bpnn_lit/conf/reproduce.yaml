# What `python -m bpnn_lit.reproduce` runs, and the tables that it writes. reproduce/plan.py describes the keys.
# Numbers under `rows` are published figures (Kuck et al., 2020). Ours come from the runs alone.
common: logger=csv

runs:
  ising_convergence: {overrides: experiment=ising_convergence, seeds: 3}
  ising_ood: {overrides: experiment=ising_ood, seeds: 3}
  ising_ood_gin: {overrides: "experiment=ising_ood model=gin baselines=[]"}
  ising_default: {overrides: domain=ising model=bpnn_message domain/shifts=ising_paper, seeds: 3}
  sbm: {overrides: experiment=sbm, seeds: 3}
  sbm_{variant}:
    overrides: experiment=sbm {variant}
    each:
      variant:
        ni: invariance=none
        dc: invariance=none double_counting=allow
        clamp_all: domain.clamp=all
  sbm_ood: {overrides: "experiment=sbm_ood studies=[marginals]"}
  sbm_ood_gin: {overrides: "experiment=sbm_ood model=gin studies=[marginals]"}
  sbm_default: {overrides: domain=sbm model=bpnn_message, seeds: 3}
  sbm_weak: {overrides: domain=sbm_weak model=bpnn_message}
  sat_{family}_{variant}:
    overrides: experiment=sat domain.root={data}/sat domain.families=[{family}] {variant}
    each:
      family: &families [or_50, or_60, or_70, or_100, blasted, grid_75, grid_90]
      variant:
        random: ""
        hard: domain.split=easy_hard
        ni: invariance=none
        dc: invariance=none double_counting=allow
        hard_ni: domain.split=easy_hard invariance=none
        hard_dc: domain.split=easy_hard invariance=none double_counting=allow
  deep_{family}_{variant}:
    overrides: experiment=sat_deep domain.root={data}/sat domain.families=[{family}] {variant}
    each:
      family: *families
      variant: {random: "", hard: domain.split=easy_hard}
  sat_all: {overrides: "experiment=sat_all domain.root={data}/sat", seeds: 3}
  deep_all: {overrides: "experiment=sat_all_deep domain.root={data}/sat", seeds: 3}
  message_blasted:
    overrides: >-
      experiment=sat_deep model=bpnn_message model.head_hidden=32 trainer.max_epochs=120
      domain.root={data}/sat domain.families=[blasted]
    seeds: 3
  merged_blasted:
    overrides: >-
      experiment=sat_deep model.merge_clauses=true model.layers=2 model.head_hidden=32 trainer.max_epochs=300
      domain.root={data}/sat domain.families=[blasted]
    seeds: 3
  message_all: {overrides: "experiment=sat_all_deep model=bpnn_message trainer.max_epochs=50 domain.root={data}/sat", seeds: 3}
  gates_blasted:
    # Where BP does not settle, a gradient is vast. In a batch of its own it is clipped, and drowns no other.
    overrides: >-
      experiment=sat_deep model.merge_clauses=gates model.layers=40 model.tied=true model.head_hidden=32 keep=last
      batch.size=1 optimizer.lr=4e-3 trainer.max_epochs=50 domain.root={data}/sat domain.families=[blasted]
    seeds: 8
  gates_all:
    overrides: >-
      experiment=sat_all_deep model.merge_clauses=gates model.layers=40 model.tied=true model.head_hidden=32 keep=last
      domain.root={data}/sat
    seeds: 3
  sat_runtime: {overrides: "experiment=sat_runtime domain.root={data}/sat domain.families=[or_50]"}
  default_generated: {overrides: domain=sat model=bpnn_d, seeds: 3}
  default_{family}:
    overrides: domain=sat model=bpnn_d domain.root={data}/sat domain.families=[{family}]
    each:
      family: [or_50, grid_90]
    seeds: 3
  default_neurosat: {overrides: "domain=sat model=neurosat domain.root={data}/sat domain.families=[or_50]"}

tables:
  ising_convergence:
    first_column: Measure
    rows:
      Share converged: {metric: converged_fraction, bp: bp_converged_fraction, paper: 1, paper_bp: 0.88, least: 1}
      Median sweeps: {metric: median_sweeps, bp: bp_median_sweeps}
      Median speed-up over itself untrained: {metric: median_speedup_over_untrained}
      Median speed-up: {metric: median_speedup, paper: 1.7, least: 1.7}
      RMSE where BP converged: {metric: rmse_where_bp_converged, bp: bp_rmse_where_bp_converged, paper: 0.97, paper_bp: 7.2, most: 0.97}
      Largest excess over ln Z: {metric: max_overshoot, bp: bp_max_overshoot, bound: 0.001}
    columns:
      Paper: "{paper}"
      BPNN-D: ising_convergence:{metric}
      Paper's BP: "{paper_bp}"
      BP: ising_convergence:{bp}
    claims:
      Converges as often and as quickly as published: BPNN-D >= {least}
      As accurate as published: BPNN-D <= {most}
      A lower bound, to rounding: BPNN-D <= {bound}
    figure: convergence:ising_convergence

  ising_ood:
    first_column: Test set
    rows:
      test: {paper: 0.4, same: 0.4}
      n10_f01_c10: {paper: 0.4, worst: 4.5}
      n10_f01_c50: {paper: 0.7, worst: 4.5}
      n10_f02_c5: {paper: 0.8, worst: 4.5}
      n10_f02_c10: {paper: 0.8, worst: 4.5}
      n10_f02_c50: {paper: 0.9, worst: 4.5}
      n10_f1_c5: {paper: 3.6, worst: 4.5}
      n10_f1_c10: {paper: 3.7, worst: 4.5}
      n10_f1_c50: {paper: 4.5, worst: 4.5}
      n14_f01_c5: {paper: 0.9, worst: 8.6}
      n14_f01_c10: {paper: 0.6, worst: 8.6}
      n14_f01_c50: {paper: 0.7, worst: 8.6}
      n14_f02_c5: {paper: 1.0, worst: 8.6}
      n14_f02_c10: {paper: 1.6, worst: 8.6}
      n14_f02_c50: {paper: 1.3, worst: 8.6}
      n14_f1_c5: {paper: 7.3, worst: 8.6}
      n14_f1_c10: {paper: 8.6, worst: 8.6}
      n14_f1_c50: {paper: 7.4, worst: 8.6}
    columns:
      Paper: "{paper}"
      BPNN: ising_ood:{row}_rmse
      Our default: ising_default:{row}_rmse
      GIN: ising_ood_gin:{row}_rmse
      BP: ising_ood:bp_{row}_rmse
      Polarised BP: ising_ood:polarised_{row}_rmse
      Sequential BP: ising_ood:sequential_bp_{row}_rmse
      Mean field: ising_ood:mean_field_{row}_rmse
    claims:
      As accurate as published, in distribution: BPNN <= {same}
      No worse under shift than the published worst for the grid size: BPNN <= {worst}
      Ahead of BP: BPNN < BP
      Ahead of GIN: BPNN < GIN
    figure: shifts

  ising_default:
    first_column: Validation grids
    rows:
      The paper's architecture: {run: ising_ood, most: 0.4}
      Our default: {run: ising_default}
    columns:
      Ours: "{run}:val_rmse"
      Untrained: "{run}:initial_val_rmse"
      BP: "{run}:bp_val_rmse"
    claims:
      As accurate as published, on these grids too: Ours <= {most}

  sbm:
    first_column: Model
    rows:
      BPNN: {run: sbm, paper: 4.15, paper_bp: 11.14, most: 4.15, share: 0.4}
      BPNN-NI: {run: sbm_ni, paper: 5.63}
      BPNN-DC: {run: sbm_dc, paper: 8.43}
      GIN: {run: sbm_ood_gin, paper: 7.93}
      BPNN, clamp=all: {run: sbm_clamp_all}
      Our default: {run: sbm_default}
      Our default, weak communities: {run: sbm_weak}
    columns:
      Paper: "{paper}"
      Ours: "{run}:val_rmse"
      Untrained: "{run}:initial_val_rmse"
      Paper's BP: "{paper_bp}"
      BP: "{run}:bp_val_rmse"
    claims:
      As accurate as published: Ours <= {most}
      At most 0.4 of BP's error: Ours <= {share} * BP

  sbm_ood:
    first_column: Test set
    rows:
      n15_w93_p6: {paper: 4.61, bp: 12.27, gin: 9.21}
      n15_w93_p8: {paper: 5.68, bp: 11.22, gin: 12.19}
      n15_w967_p6: {paper: 4.92, bp: 16.77, gin: 12.62}
      n15_w9_p8: {paper: 6.53, bp: 8.99, gin: 16.83}
      n15_w967_p75: {paper: 6.64, bp: 9.54, gin: 12.77}
      n15_w867_p75: {paper: 4.14, bp: 11.55, gin: 9.17}
      n16_w9375_p75: {paper: 7.08, bp: 13.88, gin: 15.07}
      n17_w94_p75: {paper: 8.43, bp: 15.92, gin: 17.89}
      n18_w94_p75: {paper: 10.5, bp: 15.81, gin: 20.9}
      n19_w95_p75: {paper: 10.61, bp: 18.6, gin: 22.77}
      n20_w95_p75: {paper: 15.23, bp: 19.37, gin: 28.31}
    columns:
      Paper: "{paper}"
      BPNN: sbm_ood:{row}_rmse
      Paper's GIN: "{gin}"
      GIN: sbm_ood_gin:{row}_rmse
      Paper's BP: "{bp}"
      BP: sbm_ood:bp_{row}_rmse
      Polarised BP: sbm_ood:polarised_{row}_rmse
    claims:
      Ahead of BP: BPNN < BP
      Ahead of GIN: BPNN < GIN
    figure: shifts

  sbm_marginals:
    first_column: Graphs
    rows: {val: , test: , n20_w95_p75: }
    columns:
      BPNN: sbm_ood:{row}_log10_marginal_error
      GIN: sbm_ood_gin:{row}_log10_marginal_error
      BP: sbm_ood:bp_{row}_log10_marginal_error
    claims:
      Log-marginals nearer than BP's: BPNN < BP

  sat:
    first_column: Family
    rows: &sat_rows
      or_50: {paper: 0.3, ni: 0.37, dc: 2.21, hard: 1.1, hard_ni: 0.7, hard_dc: 4.81}
      or_60: {paper: 0.39, ni: 0.43, dc: 2.36, hard: 1.7, hard_ni: 1.22, hard_dc: 3.69}
      or_70: {paper: 0.53, ni: 0.45, dc: 1.85, hard: 0.5, hard_ni: 0.58, hard_dc: 2.75}
      or_100: {paper: 0.51, ni: 0.59, dc: 2.37, hard: 0.58, hard_ni: 0.6, hard_dc: 288.91}
      blasted: {paper: 4.24, ni: 10.39, dc: 6.59, hard: 10.1, hard_ni: 8.28, hard_dc: 948.95}
      grid_75: {paper: 1.39, ni: 1.34, dc: 0.36, hard: 2.81, hard_ni: 2.96, hard_dc: 2.0}
      grid_90: {paper: 2.18, ni: 2.21, dc: 1.59, hard: 2.86, hard_ni: 3.27, hard_dc: 1.23}
    columns:
      Paper: "{paper}"
      BPNN: sat_{row}_random:val_rmse
      BP: sat_{row}_random:bp_val_rmse
      Paper, hard: "{hard}"
      BPNN, hard: sat_{row}_hard:val_rmse
      BP, hard: sat_{row}_hard:bp_val_rmse
    claims:
      As accurate as published on the random split: BPNN <= Paper
      As accurate as published from easy to hard: BPNN, hard <= Paper, hard
    figure: estimates:sat_or_50_random

  sat_deep:
    first_column: Family
    rows: *sat_rows
    columns:
      Paper: "{paper}"
      Ours: deep_{row}_random:val_rmse
      Untrained: deep_{row}_random:initial_val_rmse
      Paper, hard: "{hard}"
      Ours, hard: deep_{row}_hard:val_rmse
      Untrained, hard: deep_{row}_hard:initial_val_rmse

  sat_ablations:
    first_column: Family
    rows: *sat_rows
    columns:
      BPNN: sat_{row}_random:val_rmse
      Paper's NI: "{ni}"
      BPNN-NI: sat_{row}_ni:val_rmse
      Paper's DC: "{dc}"
      BPNN-DC: sat_{row}_dc:val_rmse
    claims:
      Invariance helps: BPNN < BPNN-NI
      Avoiding double counting helps: BPNN-NI < BPNN-DC

  sat_hard_ablations:
    first_column: Family
    rows: *sat_rows
    columns:
      BPNN: sat_{row}_hard:val_rmse
      Paper's NI: "{hard_ni}"
      BPNN-NI: sat_{row}_hard_ni:val_rmse
      Paper's DC: "{hard_dc}"
      BPNN-DC: sat_{row}_hard_dc:val_rmse
    claims:
      Invariance helps: BPNN < BPNN-NI
      Avoiding double counting helps: BPNN-NI < BPNN-DC

  sat_all:
    first_column: All families together
    rows:
      The paper's architecture: {run: sat_all, most: 5.31}
      Ours: {run: deep_all}
    columns:
      Paper: "5.31"
      BPNN: "{run}:val_rmse"
      Untrained: "{run}:initial_val_rmse"
      BP: "{run}:bp_val_rmse"
    claims:
      As accurate as published: BPNN <= {most}

  sat_message:
    first_column: Formulas
    rows:
      blasted, with merged clauses: {run: merged_blasted, paper: 4.24}
      blasted, with learned messages: {run: message_blasted, paper: 4.24}
      All families, with learned messages: {run: message_all, paper: 5.31}
    columns:
      Paper: "{paper}"
      Ours: "{run}:val_rmse"
      At the last epoch: "{run}:last_val_rmse"
      Untrained: "{run}:initial_val_rmse"
      BP: "{run}:bp_val_rmse"

  sat_gates:
    first_column: Formulas
    rows:
      blasted: {run: gates_blasted, paper: 4.24}
      All families: {run: gates_all, paper: 5.31}
    columns:
      Paper: "{paper}"
      Ours: "{run}:val_rmse"
      Untrained: "{run}:initial_val_rmse"
      BP: "{run}:bp_val_rmse"

  sat_default:
    first_column: Formulas
    rows:
      Generated DQMR: {run: default_generated}
      or_50: {run: default_or_50, paper: 0.3}
      grid_90: {run: default_grid_90, paper: 2.18}
      or_50, with NeuroSAT: {run: default_neurosat}
    columns:
      Paper: "{paper}"
      Ours: "{run}:val_rmse"
      Untrained: "{run}:initial_val_rmse"
      BP: "{run}:bp_val_rmse"
    claims:
      As accurate as published: Ours <= {paper}

  sat_runtime:
    first_column: Method
    rows:
      BPNN: {method: model, paper_rmse: 0.3}
      BPNN, batched: {method: model_batched}
      Ganak: {method: ganak, rival: ganak}
      ApproxMC: {method: approxmc, rival: approxmc, paper: 32, paper_rmse: 0.07}
      F2: {method: f2, rival: f2, paper: 2.2, paper_rmse: 2.4}
    columns:
      Median seconds: sat_runtime:{method}_median_seconds
      Share finished: sat_runtime:{method}_finished_fraction
      Paper's RMSE: "{paper_rmse}"
      RMSE: sat_runtime:{method}_finished_rmse
      Paper's speed-up: "{paper}"
      BPNN's speed-up: sat_runtime:speedup_over_{rival}
    claims:
      As far ahead of the approximate counters as published: BPNN's speed-up >= Paper's speed-up
    figure: runtimes:sat_runtime
