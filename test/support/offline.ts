/** Keeps everything from AWS, and from the servers that the user's environment names. */
export function goOffline(): void {
  for (const name of Object.keys(process.env)) {
    if (/^(AWS_|PG[A-Z]|PSQL_|SLUICE_LOG|CDK_|DATABASE_URL|REDIS_(?!SERVER))/.test(name)) delete process.env[name];
  }
  Object.assign(process.env, {
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
    AWS_REGION: 'us-east-1',
    AWS_ACCESS_KEY_ID: 'dummy',
    AWS_SECRET_ACCESS_KEY: 'dummy',
    AWS_CONFIG_FILE: '/dev/null',
    AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
    CDK_DISABLE_CLI_TELEMETRY: 'true',
    CDK_DISABLE_VERSION_CHECK: '1',
  });
}
