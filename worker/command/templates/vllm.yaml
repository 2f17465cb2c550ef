types:
  vllm:
    description: An OpenAI-compatible server for model=NAME. Its API key is the secret vllm_api_key
    kind: service
    config:
      model: {help: The model for a service that names none.}
    env:
      VLLM_API_KEY: "{{SECRET:vllm_api_key}}"
    stdin: none
    run:
      - vllm
      - serve
      - "{{MODEL_NAME}}"
      - "--host={{SERVICE_HOST}}"
      - "--port={{SERVICE_PORT}}"
      - "--tensor-parallel-size={{GPU_COUNT}}"
      - "--download-dir={{MODEL_CACHE}}"
    # The first start downloads the model.
    health: {http: /health, startup: 1h}
    policy: {gpus: 1}
