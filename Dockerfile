FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml requirements.lock README.md hatch_build.py ./
COPY app app
COPY saddled saddled
COPY worker worker
COPY solvers solvers
RUN python -m venv /opt/saddled \
    && /opt/saddled/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.12-slim
RUN useradd --uid 10001 --create-home saddled && install -d -o saddled -g saddled -m 700 /data
COPY --from=build /opt/saddled /opt/saddled
ENV PATH=/opt/saddled/bin:$PATH SADDLED_HOST=0.0.0.0 SADDLED_DATA_DIR=/data
USER 10001
WORKDIR /home/saddled
EXPOSE 8000
CMD ["saddled", "serve"]
