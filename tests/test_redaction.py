import pytest

from spark_gcwm.redaction import redact


@pytest.mark.parametrize(
    "template",
    [
        "postgresql+psycopg2://ann:{}@db:5432/mlflow",
        "redis://:{}@db",
        "https://{}@example.org/mlflow",
        "Cannot reach 'https://ann:{}@example.org/x'. Is it up?",
        "jdbc:postgresql://db:5432/lake?user=ann&password={}&ssl=true",
        "jdbc:sqlserver://db:1433;user=ann;Password={};encrypt=true",
        "jdbc:oracle:thin:ann/{}@db:1521:lake",
        "Driver=x;UID=ann;PWD={}",
        "https://example.org/c/p.parquet?sv=2024&sig={}",
        "https://example.org/p?X-Amz-Signature={}&X-Amz-Date=1",
        "sc://example.org:443/;token={};use_ssl=true",
        "AccountName=a;AccountKey={};EndpointSuffix=b",
        "host=db password={} user=ann",
        "read('jdbc:mysql://db/lake?password={}')",
        "Authorization: Bearer {}",
    ],
)
def test_only_the_secret_is_masked(template):
    masked = template.format("***")
    assert redact(template.format("hunter2hunter2")) == masked
    assert redact(masked) == masked


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("mysql://ann:p@ss/w:rd#1@db/lake", "mysql://ann:***@db/lake"),
        ("mysql://ann:1234@db/lake", "mysql://ann:***@db/lake"),
        ("s3://AKIA:12/ab+c@bucket/key", "s3://AKIA:***@bucket/key"),
        ("jdbc:sqlserver://db;password={a;b}}c};x=1", "jdbc:sqlserver://db;password=***;x=1"),
        ("OPTIONS (user 'ann', password 'it''s a b')", "OPTIONS (user 'ann', password ***)"),
        ("OPTIONS ('password' = \"a b\", x 'y')", "OPTIONS ('password' = ***, x 'y')"),
        ("f(secret => 'a b')", "f(secret => ***)"),
        ('{"sfPassword": "a\\"b", "user": "ann"}', '{"sfPassword": ***, "user": "ann"}'),
        ("CONNECT ann IDENTIFIED BY 'a b'", "CONNECT ann IDENTIFIED BY ***"),
    ],
)
def test_awkward_secrets_are_masked_whole(text, masked):
    assert redact(text) == masked


@pytest.mark.parametrize(
    "text",
    [
        "abfss://container@account.dfs.core.windows.net/policies",
        "hdfs://namenode:8020/home/ann@example.org/policies",
        "http://127.0.0.1:5000",
        "models:/frequency@champion",
        "sqlite:////data/mlflow.db",
        "ClaimNb ~ log(Density) + Passengers",
        "Bypass = 'yes' AND Design = 2 AND passes=3",
    ],
)
def test_other_text_is_left_alone(text):
    assert redact(text) == text


def test_nested_values_are_masked_by_key_and_by_content():
    secret = ["password", "sfPassword", "fs.s3a.secret.key", "accessToken", "pem_private_key"]
    secret += ["fs.azure.account.key.lake", "PWD", "apiKey", "secretAccessKey", "tokenValue"]
    kept = {"key": "PolicyID", "passes": 12, "max_passes": 9, "Token": {"base": "a"}, "pwd": None}
    given = {"options": dict.fromkeys(secret, 1234), "urls": [("x://a:b@c", 1.5)], **kept}
    assert redact(given) == {
        "options": dict.fromkeys(secret, "***"),
        "urls": [("x://a:***@c", 1.5)],
        **kept,
    }
    assert given["options"]["password"] == 1234
