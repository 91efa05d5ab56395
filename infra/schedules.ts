import { Duration, Stack, TimeZone, Validations } from 'aws-cdk-lib';
import { Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import { ContextAttribute, Schedule, ScheduleExpression, ScheduleTargetInput } from 'aws-cdk-lib/aws-scheduler';
import { StepFunctionsStartExecution } from 'aws-cdk-lib/aws-scheduler-targets';
import { Queue, QueueEncryption } from 'aws-cdk-lib/aws-sqs';
import type { IStateMachine } from 'aws-cdk-lib/aws-stepfunctions';
import { Construct } from 'constructs';
import { parseSchedule } from '../functions/job/schedule';
import type { Jobs } from '../functions/job/schema';

/** The next tick does all that a lost one would have, so there is no use in trying for long. */
const RETRY_ATTEMPTS = 3;
const RETRY_FOR = Duration.minutes(15);

/** A schedule for each job. Gives the queue for ticks that could not start the state machine. */
export function createSchedules(
  scope: Construct,
  jobs: Jobs,
  stateMachine: IStateMachine,
  encryptionKey?: IKey,
): Queue {
  const deadLetterQueue = new Queue(scope, 'DeadLetters', {
    encryption: encryptionKey ? QueueEncryption.KMS : QueueEncryption.SQS_MANAGED,
    encryptionMasterKey: encryptionKey,
    enforceSSL: true,
    retentionPeriod: Duration.days(14),
  });
  Validations.of(deadLetterQueue).acknowledge({
    id: 'AwsSolutions-SQS3',
    reason: 'This is itself the dead-letter queue.',
  });
  const role = new Role(scope, 'SchedulerRole', {
    assumedBy: new ServicePrincipal('scheduler.amazonaws.com', {
      conditions: { StringEquals: { 'aws:SourceAccount': Stack.of(scope).account } },
    }),
  });
  encryptionKey?.grant(role, 'kms:Decrypt', 'kms:GenerateDataKey');

  const schedules = new Construct(scope, 'Schedules');
  for (const [name, job] of jobs) {
    const schedule = parseSchedule(job.schedule);
    if (schedule.kind === 'manual') continue;
    new Schedule(schedules, `Job-${name}`, {
      description: `redis-sluice job ${name}`,
      schedule:
        schedule.kind === 'rate'
          ? ScheduleExpression.rate(Duration.minutes(schedule.minutes))
          : ScheduleExpression.expression(`cron(${schedule.fields.join(' ')})`, TimeZone.of(job.timezone ?? 'UTC')),
      target: new StepFunctionsStartExecution(stateMachine, {
        input: ScheduleTargetInput.fromObject({ job: name, scheduledTime: ContextAttribute.scheduledTime }),
        retryAttempts: RETRY_ATTEMPTS,
        maxEventAge: RETRY_FOR,
        deadLetterQueue,
        role,
      }),
    });
  }
  return deadLetterQueue;
}
