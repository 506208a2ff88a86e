# Register with: prefect deploy --all --prefect-file deploy/prefect.yaml
# The parameters suit deploy/compose.yaml. Credentials belong in the worker's environment, never here.
name: catcube

# The flows are installed with catcube, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /studies

definitions:
  shared: &shared
    work_pool:
      name: catcube
    concurrency_limit:
      limit: 1
      collision_strategy: ENQUEUE
  places: &places
    store: s3://catcube/store
    cluster: tcp://dask-scheduler:8786

deployments:
  - <<: *shared
    name: revaluation
    entrypoint: catcube.flows.orchestration.run
    parameters:
      <<: *places
      study: /studies/portfolio.toml
      out: s3://catcube/revaluation
      timezone: UTC
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC

  - <<: *shared
    name: sweep
    entrypoint: catcube.flows.orchestration.sweep
    parameters:
      <<: *places
      study: /studies/sweep.toml
      out: s3://catcube/sweep

  - <<: *shared
    name: optimisation
    entrypoint: catcube.flows.orchestration.optimize
    parameters:
      <<: *places
      study: /studies/programme.toml
      out: s3://catcube/optimisation
