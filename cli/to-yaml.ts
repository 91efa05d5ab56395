import { stringify } from 'yaml';

/** YAML that the job file's reader gives back unchanged: `${` in a text is escaped, and no line is folded. */
export function toYaml(value: object): string {
  return stringify(value, { lineWidth: 0, singleQuote: true, blockQuote: false }).replace(
    /\$(?=\{[A-Za-z_]\w*(?::-[^}\n]*)?\})/g,
    '$$$$',
  );
}
