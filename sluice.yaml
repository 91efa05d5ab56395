# yaml-language-server: $schema=dist/sluice.schema.json
# The jobs that `npx cdk deploy` deploys from this folder. Put your own in their place.
jobs:
  post-views:
    keys: "views:<post_id>:<day>"
    mode: drain
    table: post_views
    write: upsert
    value: views
    schedule: 5m
