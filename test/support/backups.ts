/** Copies the rows of `t`, and returns a function that puts them back in place of whatever it then holds. */
export async function backUp(db) {
  const rows = await db.knex('t');
  return async () => {
    await db.knex('t').delete();
    await db.insert('t', rows);
  };
}
