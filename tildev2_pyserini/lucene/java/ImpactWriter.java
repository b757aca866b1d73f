package tildev2;

import io.anserini.search.similarity.ImpactSimilarity;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Iterator;
import org.apache.lucene.analysis.core.WhitespaceAnalyzer;
import org.apache.lucene.codecs.FieldsProducer;
import org.apache.lucene.document.BinaryDocValuesField;
import org.apache.lucene.document.Document;
import org.apache.lucene.document.Field;
import org.apache.lucene.document.StringField;
import org.apache.lucene.index.CodecReader;
import org.apache.lucene.index.DirectoryReader;
import org.apache.lucene.index.FilterCodecReader;
import org.apache.lucene.index.IndexWriter;
import org.apache.lucene.index.Terms;
import org.apache.lucene.store.Directory;
import org.apache.lucene.util.BytesRef;
import org.apache.lucene.util.IOUtils;

/**
 * Writes an Anserini impact index of one segment, in which document n is row n of the forward store.
 *
 * <p>Lucene's indexing chain hashes each token of each document, though ours are numbered already. So it gets only the
 * ids, and its codec is handed the postings, inverted by counting.
 */
public final class ImpactWriter implements Closeable {
  private final Directory scratch;
  private final IndexWriter ids;
  private final InvertedRuns postings;

  /** {@code terms} holds a line for each token id. */
  public ImpactWriter(byte[] scratchFolder, byte[] terms) throws IOException {
    Path folder = Common.path(scratchFolder);
    scratch = Common.directory(folder.resolve("ids"));
    ids = new IndexWriter(scratch, Common.config(new WhitespaceAnalyzer()).setSimilarity(new ImpactSimilarity()));
    postings = new InvertedRuns(folder.resolve("runs"), Common.lines(terms));
  }

  /** May run beside {@link #addPostings}. */
  public void addIds(byte[] lines) throws IOException {
    Field id = new StringField(Common.ID, "", Field.Store.YES);
    Field sortKey = new BinaryDocValuesField(Common.ID, new BytesRef());
    Document document = new Document();
    document.add(id);
    document.add(sortKey);
    document.add(new Field(Common.CONTENTS, "placeholder", Common.COUNTED)); // gives the field its options and norm
    for (BytesRef line : Common.lines(lines)) {
      id.setStringValue(line.utf8ToString());
      sortKey.setBytesValue(line);
      ids.addDocument(document);
    }
  }

  /** The next documents' vectors, as three int32 arrays. */
  public void addPostings(byte[] offsets, byte[] tokens, byte[] impacts) throws IOException {
    postings.add(Common.ints(offsets), Common.ints(tokens), Common.ints(impacts));
  }

  public void finish(byte[] folder, String commit) throws IOException {
    Terms contents = postings.finish();
    try (DirectoryReader reader = DirectoryReader.open(ids);
        Directory directory = Common.directory(Common.path(folder));
        IndexWriter writer = new IndexWriter(directory, Common.config(new WhitespaceAnalyzer()))) {
      CodecReader[] parts = new CodecReader[reader.leaves().size()];
      for (int n = 0; n < parts.length; n++) {
        // The merge adds a part's first document number to its postings. That of the first part is zero.
        parts[n] = new WithContents((CodecReader) reader.leaves().get(n).reader(), n == 0 ? contents : null);
      }
      writer.addIndexes(parts);
      Common.commit(writer, commit);
    }
  }

  @Override
  public void close() throws IOException {
    IOUtils.close(ids, scratch, postings);
  }

  private static final class WithContents extends FilterCodecReader {
    private final Terms contents;

    WithContents(CodecReader in, Terms contents) {
      super(in);
      this.contents = contents;
    }

    @Override
    public FieldsProducer getPostingsReader() {
      FieldsProducer own = in.getPostingsReader();
      return new FieldsProducer() {
        @Override
        public Terms terms(String field) throws IOException {
          return field.equals(Common.CONTENTS) ? contents : own.terms(field);
        }

        @Override public Iterator<String> iterator() { return own.iterator(); }
        @Override public int size() { return own.size(); }
        @Override public void checkIntegrity() throws IOException { own.checkIntegrity(); }
        @Override public void close() {}
      };
    }

    @Override public CacheHelper getCoreCacheHelper() { return null; }
    @Override public CacheHelper getReaderCacheHelper() { return null; }
  }
}
