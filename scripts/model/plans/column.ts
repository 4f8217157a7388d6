/** One column of a plan, as the application knows it. It reads nothing of the ledger. */
import type { ColumnPlan } from '../../../src/plan-file/schema.js';
import { Violation } from '../cell-model.js';
import type { Site } from '../events/site.js';
import { formNamed, type Conversion, type Form } from './forms.js';

export type Way = 'in place' | 'into' | 'swap';

/** `ready` is a swap before its exchange. While a command is unfinished, a column is `between`. */
export type Phase = 'old' | 'ready' | 'new' | 'between';

interface Value {
  text: string;
  /** The very bytes that it must have in the old form, as long as anything can know them. */
  original?: Buffer;
}

export class ModelColumn {
  phase: Phase = 'old';
  /** Since the plan was applied. */
  wasWritten = false;
  private readonly values = new Map<number, Value>();
  private readonly forms: Record<'old' | 'new', Form>;

  constructor(
    private readonly site: Site,
    readonly table: string,
    readonly name: string,
    readonly way: Way,
    private readonly conversion: Conversion,
  ) {
    const { encode, decode, from, to } = conversion;
    this.forms = { old: formNamed(decode ?? from), new: formNamed(encode ?? to) };
  }

  get entry(): NonNullable<ColumnPlan['convert']>[0] {
    const way = { 'in place': {}, into: { into: this.target }, swap: { swap: true } }[this.way];
    return { table: this.table, column: this.name, ...this.conversion, ...way };
  }

  private get target(): string {
    return this.way === 'into' ? `${this.name}_new` : this.name;
  }

  /** As the application would, in the form that the column has now. The row must exist. */
  async write(id: number, text: string, variant: number): Promise<void> {
    const isNew = this.phase === 'new';
    const bytes = this.forms[isNew ? 'new' : 'old'].write(text, variant);
    await this.site
      .knex(this.table)
      .where({ id })
      .update({ [isNew ? this.target : this.name]: await this.bound(isNew, bytes) });
    this.values.set(id, { text, original: isNew ? undefined : bytes });
    this.wasWritten ||= isNew;
  }

  forgetOriginals(): void {
    // The source of an `into` column is never touched.
    for (const value of this.way === 'into' ? [] : this.values.values()) value.original = undefined;
  }

  async check(): Promise<void> {
    const columns = await this.columns();
    const present = [...new Set([this.name, this.target])].filter((name) => columns.has(name));
    for (const row of await this.site
      .knex(this.table)
      .select<Record<string, Buffer | string | null>[]>('id', ...present)) {
      const value = this.values.get(Number(row.id));
      const [source, target] = [row[this.name], row[this.target] ?? null].map((cell) =>
        typeof cell === 'string' ? Buffer.from(cell) : cell,
      );
      const has = (form: 'old' | 'new', stored: Buffer | null): boolean =>
        this.read(form, stored) === value?.text;
      const [isOld, isNew] = [has('old', source), has('new', target)];
      const place = `${this.table}.${this.name} id=${row.id}`;
      if (!isOld && !isNew)
        throw new Violation(source ? 'wrong' : 'lost', `${place} has neither form of its value`);
      if (this.phase === 'between') continue;
      if (!(this.phase === 'new' ? isNew : isOld))
        throw new Violation('not done', `${place} is not in the ${this.phase} form`);
      if (this.phase !== 'new' && value?.original && !source?.equals(value.original))
        throw new Violation('undo', `${place} lacks its original bytes`);
      if (this.phase !== 'new' && value) value.original = source ?? undefined;
    }
  }

  private read(form: 'old' | 'new', stored: Buffer | null): string | undefined {
    try {
      return stored ? this.forms[form].read(stored) : undefined;
    } catch {
      return '';
    }
  }

  private columns(): Promise<Map<string, string>> {
    return this.site.columns({ schema: this.site.schemas[0], name: this.table });
  }

  private async bound(isNew: boolean, bytes: Buffer): Promise<Buffer | string> {
    const type = (await this.columns()).get(isNew ? this.target : this.name) ?? '';
    return /text/.test(type) ? bytes.toString() : bytes;
  }
}
