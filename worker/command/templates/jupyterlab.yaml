types:
  jupyterlab:
    description: JupyterLab, with a workspace for each tenant. Log in with the secret jupyter_token
    kind: service
    env:
      JUPYTER_TOKEN: "{{SECRET:jupyter_token}}"
    stdin: none
    run:
      - jupyter-lab
      - --no-browser
      - --allow-root
      - "--ip={{SERVICE_HOST}}"
      - "--port={{SERVICE_PORT}}"
      # Otherwise it would move to a port that the worker knows nothing of.
      - --port-retries=0
      - "--notebook-dir={{WORKSPACE}}"
    # This path gives the version, and needs no token.
    health: {http: /api, startup: 2m}
