FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml hatch_build.py README.md LICENSE ./
COPY mpc_service mpc_service
COPY models models
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir .

FROM python:3.12-slim
COPY --from=build /opt/venv /opt/venv
RUN useradd --create-home mpc
ENV PATH=/opt/venv/bin:$PATH
USER mpc
WORKDIR /home/mpc
EXPOSE 50051
ENTRYPOINT ["mpc-service"]
CMD ["--help"]
