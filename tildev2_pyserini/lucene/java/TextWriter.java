package tildev2;

import io.anserini.analysis.DefaultEnglishAnalyzer;
import java.io.Closeable;
import java.io.IOException;
import java.util.Iterator;
import org.apache.lucene.document.BinaryDocValuesField;
import org.apache.lucene.document.Document;
import org.apache.lucene.document.Field;
import org.apache.lucene.document.StoredField;
import org.apache.lucene.document.StringField;
import org.apache.lucene.index.IndexWriter;
import org.apache.lucene.index.Term;
import org.apache.lucene.store.Directory;
import org.apache.lucene.util.BytesRef;
import org.apache.lucene.util.IOUtils;

/** Writes, or adds to, the BM25 index that Anserini's {@code IndexCollection -storeRaw -optimize} would write. */
public final class TextWriter implements Closeable {
  private final Directory directory;
  private final IndexWriter writer;
  private final boolean replacing;

  public TextWriter(byte[] folder) throws IOException {
    directory = Common.directory(Common.path(folder));
    writer = new IndexWriter(directory, Common.config(DefaultEnglishAnalyzer.newDefaultInstance()));
    replacing = writer.getDocStats().maxDoc > 0;
  }

  /** Three lines for each passage: id, text to index, and record to store. Threads may call this side by side. */
  public void add(byte[] passages) throws IOException {
    for (Iterator<BytesRef> lines = Common.lines(passages).iterator(); lines.hasNext(); ) {
      BytesRef id = lines.next(), contents = lines.next(), raw = lines.next();
      if (replacing) {
        writer.deleteDocuments(new Term(Common.ID, BytesRef.deepCopyOf(id)));
      }
      if (contents.length > 0) {
        Document document = new Document();
        document.add(new StringField(Common.ID, id.utf8ToString(), Field.Store.YES));
        document.add(new BinaryDocValuesField(Common.ID, id));
        document.add(new Field(Common.CONTENTS, contents.utf8ToString(), Common.COUNTED));
        document.add(new StoredField(Common.RAW, raw.utf8ToString()));
        writer.addDocument(document);
      }
    }
  }

  /** One segment, which also takes replaced passages out of BM25's statistics. */
  public void finish(String commit) throws IOException {
    writer.forceMerge(1);
    Common.commit(writer, commit);
  }

  @Override
  public void close() throws IOException {
    IOUtils.close(writer, directory);
  }
}
